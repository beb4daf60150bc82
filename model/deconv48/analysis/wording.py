"""Says in plain sentences what a budget's figures mean."""

import math
from typing import Any

from deconv48.design.devices import DEVICES

_PREFIXES = {-9: "n", -6: "\N{MICRO SIGN}", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}


def figure(value: float | None, digits: int = 3) -> str:
    """Write a number for a reader.

    >>> figure(0.00012345), figure(1781.4), figure(4.3e8), figure(float("inf"))
    ('0.000123', '1781', '4.3e8', 'unbounded')
    """
    if value is None:
        return "-"
    if not math.isfinite(value):
        return "unbounded"
    text = f"{value:.0f}" if 10**digits <= abs(value) < 1e6 else f"{value + 0:.{digits}g}"
    return text.replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def with_unit(value: float, unit: str) -> str:
    """
    >>> with_unit(0.00082, "s"), with_unit(62.5e6, "Hz")
    ('820 µs', '62.5 MHz')
    """
    power = max(-9, min(9, 3 * math.floor(math.log10(abs(value)) / 3))) if value else 0
    return f"{figure(value / 10**power)} {_PREFIXES[power]}{unit}"


def summary_sentences(figures: dict[str, Any]) -> list[str]:
    own = figures["verdicts"][figures["device"]]
    others = [verdict for verdict in figures["verdicts"].values() if verdict is not own]
    sentences = [
        f"On {_verdict(own)}",
        _limit(figures),
        _overflow(figures),
        *_dead_bands(figures),
        _one_bit(figures),
        _cost(own, figures["latency_cycles"]),
        *(f"With {other['sample_bits']}-bit samples on {_verdict(other)}" for other in others),
    ]
    return [sentence for sentence in sentences if sentence]


def _verdict(verdict: dict[str, Any]) -> str:
    heights = [entry["height"] for entry in verdict["by_height"]]
    span = " to ".join(figure(height) for height in dict.fromkeys((heights[0], heights[-1])))
    error = f"the trapezoid's error is {figure(verdict['error'])} codes on pulses of {span} codes"
    if verdict["tolerance"]:
        error += f", against a tolerance of {figure(verdict['tolerance'])}"
    if verdict["stream_error"] is not None:
        error += (
            f", and {figure(verdict['stream_error'])} codes at "
            f"{figure(verdict['count_rate'])} pulses a second"
        )
        if verdict["stream_tolerance"]:
            error += f", against {figure(verdict['stream_tolerance'])}"
    if "unstable" in verdict["failures"]:
        outcome = "fails, because its quantised filter is unstable"
    elif "overflow" in verdict["failures"]:
        outcome = "fails, because the signals that it is judged on overflow it"
    elif verdict["failures"]:
        outcome = "is not good enough"
    elif verdict["tolerance"]:
        outcome = "is good enough"
    else:
        outcome = "has no budget.tolerance to meet"
    return f"{DEVICES[verdict['device']].title} the datapath {outcome}: {error}."


def _limit(figures: dict[str, Any]) -> str:
    if "unstable" in figures["verdicts"][figures["device"]]["failures"]:
        return ""
    coefficients, rounding = figures["coefficients"], figures["rounding"]
    together, height = coefficients["together"]["trapezoid"], figure(coefficients["height"])
    total = rounding["total"]["trapezoid"]
    promise = f"never more than {figure(total['bound'])} codes while nothing overflows"
    if math.isinf(total["bound"]):
        promise = f"up to {figure(total['horizon_bound'])} codes in a record, and more with time"
    if coefficients["each"] and together >= total["measured_max"]:
        worst = max(coefficients["each"], key=lambda row: row["trapezoid"])
        return (
            f"The coefficients limit it, with {figure(together)} codes on a pulse of {height}; "
            f"{worst['node']} {worst['name']} weighs most. Rounding adds {promise}."
        )
    if not rounding["nodes"]:
        return "Its arithmetic is exact."
    worst = max(rounding["nodes"], key=lambda row: row["trapezoid"]["horizon_bound"])
    sentence = (
        f"Rounding limits it, most of all in {worst['node']}: {promise}. "
        f"The coefficients add {figure(together)} codes on a pulse of {height}."
    )
    if worst["step"] and abs(bias := worst["step"]["predicted_bias"]) > coefficients["height"]:
        lsb = figures["formats"][worst["node"]]["lsb"]
        sentence += (
            f" Its feedback is cut to {figures['formats'][worst['node']]['bits']} bits, and the "
            f"loop amplifies that cut of half a unit to {figure(abs(bias) / lsb)} units."
        )
    return sentence


def _overflow(figures: dict[str, Any]) -> str:
    rows, onset = figures["ranges"], figures["overflow_onset"]
    if figures["never_overflows"]:
        modular = [row["node"] for row in rows if row["verdict"] == "modular"]
        note = f"; {modular[0]} wraps by design, which is harmless" if modular else ""
        return f"No input can overflow any node{note}."
    hit = [row["node"] for row in rows if row["verdict"] == "overflows"]
    if not hit:
        unproven = ", ".join(row["node"] for row in rows if row["verdict"] == "unproven")
        return f"No input was found that overflows, but {unproven} is not proven safe."
    sentence = f"Some inputs overflow {', '.join(hit)}."
    if onset["pulse_height"] is not None:
        return f"{sentence} One pulse of {figure(onset['pulse_height'])} codes is enough."
    if onset["count_rate"] is not None:
        return (
            f"{sentence} Pulses of {figure(onset['train_height'])} codes do so within "
            f"{with_unit(onset['seconds'], 's')} from {figure(onset['count_rate'])} a second."
        )
    return sentence


def _dead_bands(figures: dict[str, Any]) -> list[str]:
    sentences = []
    if stuck := [row for row in figures["quiet"] if row["dead_band"]]:
        row = max(stuck, key=lambda row: max(map(abs, row["dead_band"])) * row["lsb"])
        units = max(map(abs, row["dead_band"]))
        if units:
            sentences.append(
                f"On silent input {row['node']} can stick {units} units "
                f"({figure(units * row['lsb'])} codes) from zero: a dead band."
            )
    for row in figures["quiet"]:
        if cycle := row["limit_cycle"]:
            sentences.append(
                f"On silent input {row['node']} can oscillate by {cycle['amplitude']} units "
                f"with a period of {cycle['period']} samples: a limit cycle."
            )
    return sentences


def _one_bit(figures: dict[str, Any]) -> str:
    *neighbours, here = figures["word_lengths"]["neighbours"]
    errors = [
        figure(point["error"]) if point["state"] in ("passes", "misses") else point["state"]
        for point in neighbours
    ]
    if here["state"] not in ("passes", "misses"):
        return ""
    return (
        f"From {figure(here['error'])} codes with plainly rounded coefficients, one bit less or "
        f"more gives {errors[0]} or {errors[1]} in the samples, and {errors[2]} or {errors[3]} "
        "in the coefficients."
    )


def _cost(verdict: dict[str, Any], latency: int) -> str:
    fits = (
        f"; {verdict['channels']} channels fit the {verdict['part']}" if verdict["channels"] else ""
    )
    return f"It takes {verdict['dsp_slices']} slices and {latency} clocks{fits}."
