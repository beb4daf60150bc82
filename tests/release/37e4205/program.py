"""Uses every public name and argument that this release added, and stores what comes of them.

    python program.py OUTPUT.json

Run it in a copy of this folder in which the builds are unpacked. All signals are synthetic.
The added flags are in commands.toml, but for those of ``prove``, which needs an extra.
"""

import contextlib
import hashlib
import io
import json
import sys
import tomllib
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np

import deconv48
from deconv48 import strategies as ds

# Each result has these attributes, beside those whose values are stored.
ATTRIBUTES = {
    "Budget": "format_version name device passed summary dsp_slices latency_cycles rounding_bound"
    " never_overflows fabric_bits clock_estimate critical_path resources channels_per_part"
    " scarcest_resource scales formats places warnings verdicts measured discretisation"
    " coefficients noise ranges overflow_onset roots quiet rounding physics sources word_lengths"
    " structures pulses core design verdict",
    "Build": "name passed summary dsp_slices latency_cycles rounding_bound warnings output"
    " overflow_count cases budget",
    "Check": "name passed message seconds log skipped error status",
    "Comparison": "case node unit signal passed latency words_expected words_compared mismatches"
    " first_mismatch context causes message resembles tolerance float_error bits valid_is"
    " resets_checked",
    "CoreDraft": "top text output warnings",
    "Description": "design datapath coefficients warnings",
    "Drift": "passed checks",
    "Fit": "order decay_samples decay_seconds weights plateau fit_percent flatness usable chosen"
    " uncertainty pulses left_out rise_samples fitted_from_sample held_out models resets shaping"
    " design sample_period peaks resolving_samples channels warnings output report",
    "Inspection": "file format records samples sample_period unit minimum maximum baseline"
    " polarity noise height channels warnings",
    "Optimization": "met output max_error heights best confirmation front evaluated warnings"
    " structure required_clock design",
    "PaperClaims": "claims coefficient_bits direct_form_bits_by_record direct_form_feedback output",
    "Proof": "proved name variants",
    "PulseHeights": "record channel start sample height pile_up clipped overflow in_baseline"
    " energy_keV thresholds resolving_samples overflow_count warnings",
    "Recording": "shape channels sample_period warnings",
    "Registers": "format_version name passed identity map channels warnings",
    "Run": "output records samples trapezoid_lsb overflow_count nodes energies warnings",
    "Sweep": "output points failed resumed warnings columns",
    "VectorSet": "cases exercises output warnings",
    "Verification": "passed simulator variant checks skipped latency scale warnings",
    "Waveform": "output clocks nodes",
}
found = {}


def digest(*arrays):
    return hashlib.sha256(repr([np.asarray(a).tolist() for a in arrays]).encode()).hexdigest()[:16]


def progress(step, share):
    assert isinstance(step, str)
    assert share is None or 0 <= share <= 1


def keep(label, kind, result, values=""):
    """Store a result's class, its attributes, the keys of its JSON, and the named values."""
    found[label] = {
        "class": isinstance(result, getattr(deconv48, kind)),
        "lacks": [name for name in ATTRIBUTES[kind].split() if not hasattr(result, name)],
        "values": {name: getattr(result, name) for name in values.split()},
    }
    if hasattr(result, "to_json"):
        found[label]["keys"] = dict.fromkeys(json.loads(result.to_json()), True)
    return result


def written(*paths):
    found.setdefault("written", {}).update({path: Path(path).is_file() for path in paths})


def reading():
    with deconv48.read(path="pair.lh5", crop=slice(0, 600), progress=progress) as recording:
        keep("read", "Recording", recording, "shape channels sample_period")
        second = recording.select(channel="1")
        found["records"] = [digest(recording.records(channel="0")), digest(second.records())]
    few = np.load("padded.npy")[:3, 140:180]
    np.savez("two.npz", a=few, b=few[:1])
    Path("raw.bin").write_bytes(b"".join(b"head" + row.astype(">u2").tobytes() for row in few))
    volts = (";".join(f"{code / 1000:.3f}" for code in row).replace(".", ",") for row in few.T)
    Path("volts.csv").write_text("\n".join(volts))
    head = "Sample in Buffer,Sample in Window,TRIGGER,adc[10:0],ok\n"
    lines = (f"{n},{n},0,{code:03x},{n // 2 % 2}\n" for n, code in enumerate(few[0]))
    Path("ila.csv").write_text(head + "".join(lines))
    Path("set").mkdir()
    for number, row in enumerate(few):
        np.save(f"set/part_{number}.npy", row)
    sources = [
        ("two.npz", {"dataset": "a", "channel": 1, "sample_rate": "50 MHz"}),
        ("raw.bin", {"format": "raw", "dtype": ">u2", "header_bytes": 4, "record_length": 40}),
        (
            "volts.csv",
            {"separator": ";", "decimal": ",", "layout": "columns", "volts_per_code": "1 mV"},
        ),
        ("ila.csv", {"channel": "adc", "radix": "hex", "valid": "ok", "signed": True}),
        ("ila.csv", {"channel": "adc", "radix": "hex", "strobe": "ok"}),
        ("set", {}),
        ("set/part_*.npy", {"crop": "2:-2"}),
    ]
    for path, options in sources:
        recording = deconv48.read(path, **options)
        found[" ".join([path, *options])] = digest(recording.records())
        recording.close()


def pulses():
    pair, padded = deconv48.read("pair.lh5"), np.load("padded.npy")
    seen = deconv48.inspect(recording=padded, crop=":", progress=progress)
    keep("inspect", "Inspection", seen, "records samples minimum maximum polarity")
    fit = deconv48.fit(
        recording=pair,
        sample_rate="50 MHz",
        channel=1,
        crop="0:-2",
        order=1,
        per_channel=False,
        settings={"adc.bits": 12},
        output="fitted.toml",
        force=True,
        progress=progress,
    )
    keep("fit", "Fit", fit, "order")
    found["fitted"] = [fit.design.adc.bits, fit.design.polarity, "<html" in fit.to_html()]
    design = deconv48.load("jordanov.toml", {"adc.energy_per_code": "2 keV"})
    heights = deconv48.pulse_heights(
        design=design, codes=padded, threshold=100, crop="0:-8", threads=2, progress=progress
    )
    keep("pulse_heights", "PulseHeights", heights, "overflow_count")
    found["heights"] = {  # a later trigger may be a sample off
        "columns": dict.fromkeys(dict(heights), True),
        "record": heights["record"].tolist(),
        "height": heights["height"].round(-2).tolist(),
        "energy_keV": heights.energy_keV.round(-2).tolist(),
    }
    run = deconv48.run(
        design="detector.toml",
        recording=pair,
        output="run.npz",
        taps=["difference"],
        energies="run.csv",
        threshold=100,
        crop="0:500",
        threads=1,
        force=True,
        progress=progress,
    )
    keep("run", "Run", run, "records samples overflow_count")
    written("fitted.toml", "fitted.fit.html", "run.npz", "run.csv")


def designs():
    codes = np.load("padded.npy")[0, :600]
    stein = {"structure": "stein", "nodes": {"mwd": {"fraction_bits": 0}}}
    variants = {
        "jordanov": {},
        "stein": {"datapath": stein},
        "ultrascale": {"datapath": {"device": "ultrascale", "sections": 2}},
        "other keys": {
            "adc.baseline": "auto",
            "adc.resting_code": 480,
            "adc.rails": [10, 4000],
            "hardware": {"name": "mine", "clock": "60 MHz"},
        },
    }
    for name, settings in variants.items():
        design = deconv48.load("jordanov.toml", settings)
        traces = deconv48.simulate(design, codes, taps="all").traces
        model = deconv48.CycleModel(design, baseline=500)
        found[name] = {
            "traces": {node: digest(trace) for node, trace in traces.items()},
            "clocked": digest(model.run(codes)["trapezoid"]),
            "size": [model.dsp_slices, model.latency_cycles],
        }
    pinned = deconv48.load("array/design.toml").for_channel("1")
    found["coefficients"] = {
        name: [
            isinstance(c, deconv48.Coefficient),
            c.whole,
            c.stored,
            c.shift,
            c.bits,
            str(c.value),
        ]
        for name, c in deconv48.quantise(pinned).coefficients.items()
    }
    found["polarity"] = pinned.polarity
    found["presets"] = dict.fromkeys(deconv48.presets(), True)
    found["a name for a design"] = [
        digest(deconv48.simulate("jordanov.toml", codes).trapezoid),
        digest(deconv48.Stream("jordanov.toml").feed(codes).trapezoid),
        digest(deconv48.Reference("jordanov.toml").run(codes.tolist())),
        deconv48.CycleModel("paper-kintex7").latency_cycles,
        deconv48.trapezoid_error("paper-kintex7", codes) > 0,
        ds.counterexample(ds.cases("jordanov.toml"), lambda _: False, examples=2).design.name,
    ]
    dsp = deconv48.DSP48E2(MREG=1, PREG=1)
    found["DSP48E2"] = {
        "attributes": dsp.attributes,
        "run": dsp.run(A=[1, 2, 1 << 25, 0, 0], B=-10, OPMODE=0b00_010_01_01)["P"].tolist(),
        "ports": [dsp.step(A=4)["P"], dsp.settle(A=5)["PCOUT"], dsp.reset()],
    }


def arrays():
    plain = {"hardware.interface": "plain", "hardware.bus": "write_port"}
    model = deconv48.CoreModel(design=deconv48.load("array/design.toml", plain))
    clocks = np.arange(80)
    outputs = model.run(inputs={"ce": clocks % 7 > 0, "adc": np.c_[clocks * 9, 4000 - clocks]})
    found["CoreModel"] = {
        "size": [model.dsp_slices, model.latency_cycles],
        "ports": dict.fromkeys(model.ports, True),
        "channels": [channel.polarity for channel in model.channels],
        "outputs": {port: digest(words) for port, words in outputs.items()},
    }
    loads = deconv48.registers(
        design="reloaded.toml", output="loads", core="array", force=True, progress=progress
    )
    keep("registers", "Registers", loads, "passed identity")
    codes = np.load("padded.npy")[0]
    found["loads"] = {
        "csv": loads.to_csv().splitlines(),
        "writes": [[[w.address, w.data] for w in channel.writes] for channel in loads.channels],
        "bits": [digest(deconv48.simulate(c.design, codes).trapezoid) for c in loads.channels],
    }
    written("loads/registers.json", "loads/registers.csv", "loads/deconv48_registers.h")


def designing():
    codes = np.load("padded.npy")[:2, :600]
    keep("describe", "Description", deconv48.describe(design="jordanov.toml"))
    budget = deconv48.budget(design="jordanov.toml", recording=codes, progress=progress)
    keep("budget", "Budget", budget, "name device dsp_slices latency_cycles never_overflows")
    found["verdict"] = [budget.verdict.error > 0, "<html" in budget.to_html()]
    best = deconv48.optimize(
        design=deconv48.load("reloaded.toml").for_channel("1"),
        max_error=1,
        count_rate=20000,
        max_stream_error=2,
        output="best.toml",
        force=True,
        progress=progress,
    )
    keep("optimize", "Optimization", best, "met max_error")
    found["optimised"] = [best.design.window, best.best.design.window]
    options = {"recording": codes, "seed": 4, "extras": ["dec"], "force": True}
    vectors = deconv48.vectors(design="jordanov.toml", output="cases", **options)
    keep("vectors", "VectorSet", vectors)
    found["cases"] = {case.name: digest(case.codes, case.expected) for case in vectors.cases}
    build = deconv48.build(design="jordanov.toml", output="new", progress=progress, **options)
    keep("build", "Build", build, "name dsp_slices latency_cycles overflow_count")
    sweep = deconv48.sweep(
        study={"base": "paper-kintex7", "grid": {"datapath.sample_bits": [20, 25]}},
        output="study",
        settings={"shaper.window": 70},
        workers=1,
        scheduler=None,
        force=True,
        progress=progress,
    )
    keep("sweep", "Sweep", sweep, "points failed resumed")
    found["columns"] = dict.fromkeys(sweep.columns, True)
    keep("paper_claims", "PaperClaims", deconv48.paper_claims(output=None, force=False))
    written("best.toml", "cases/noise/input.dec", "new/report.html", "study/results.csv")


def checking():
    drift = deconv48.check(
        folder="jordanov",
        design="jordanov.toml",
        channel=0,
        settings={"datapath.multiplier": 1199},
        junit="check.xml",
        progress=progress,
    )
    keep("check", "Drift", drift, "passed")
    case = "jordanov/vectors/noise"
    waveform = deconv48.trace(case=case, output="noise.vcd", nodes=["p"], force=True)
    keep("trace", "Waveform", waveform, "clocks nodes")
    same = deconv48.compare(
        case=case,
        dump="noise.vcd",
        signal="p",
        node="p",
        valid="ce",
        clock="clk",
        valid_is="enable",
    )
    keep("compare", "Comparison", same, "case node passed latency words_compared mismatches")
    codes = [int(word, 16) for word in Path(case, "input.hex").read_text().split()]
    slipped = deconv48.load("jordanov.toml", {"shaper.window": 13})
    baseline = int(Path(case, "baseline.hex").read_text(), 16)
    np.savetxt("wrong.txt", deconv48.simulate(slipped, codes, baseline=baseline).trapezoid, "%d")
    wrong = deconv48.compare(case, "wrong.txt", radix="dec", latency=0)
    keep("compare a wrong dump", "Comparison", wrong, "passed latency mismatches")
    loose = deconv48.compare(case, "wrong.txt", radix="dec", tolerance=0.5, bits=32)
    keep("compare in a tolerance", "Comparison", loose, "passed tolerance bits")
    draft = deconv48.draft_core(sources=["dut.v"], top="dut", output="draft.toml", force=True)
    keep("draft_core", "CoreDraft", draft, "top")
    found["drafted"] = {key: tomllib.loads(draft.text)[key] for key in ("clock", "reset", "input")}
    own = deconv48.verify(
        folder="jordanov", simulator="icarus", variant="behavioural", cases="ties"
    )
    keep("verify", "Verification", own, "passed simulator variant")
    keep("a check", "Check", own.checks[0], "name passed status")
    dut = deconv48.verify(
        "jordanov",
        "icarus",
        core=tomllib.loads(Path("core.toml").read_text()),
        tolerance=2,
        keep="bench",
        cases=["paper_pulses"],
        junit="verify.xml",
        force=True,
        progress=progress,
    )
    keep("verify a DUT", "Verification", dut, "passed")
    written("check.xml", "noise.vcd", "draft.toml", "verify.xml")


def with_extras():
    played = deconv48.verify(
        "jordanov",
        "icarus",
        core="core.toml",
        scoreboard="jordanov/rtl/cocotb/scoreboard.py",
        cases=["impulse"],
    )
    keep("verify in cocotb", "Verification", played, "passed")
    proof = deconv48.prove(
        folder="jordanov", variant="behavioural", time_limit=600, progress=progress
    )
    keep("prove", "Proof", proof, "proved name")
    line = "deconv48 prove jordanov --variant slices --time-limit 600 --json"
    sys.argv, out = line.split(), io.StringIO()
    try:
        with contextlib.redirect_stdout(out):
            entry_points(group="console_scripts")["deconv48"].load()()
    except SystemExit as stop:
        found[line] = [stop.code or 0, json.loads(out.getvalue())["proved"]]


if __name__ == "__main__":
    output = Path(sys.argv[1])
    for part in (reading, pulses, designs, arrays, designing, checking, with_extras):
        part()
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in found.items())
    output.write_text("{\n" + ",\n".join(lines) + "\n}\n")
