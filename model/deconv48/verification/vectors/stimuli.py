"""The synthetic cases of a vector set. The same design and seed give the same codes anywhere."""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from deconv48.datapath import quantise
from deconv48.datapath.codes import baselines
from deconv48.design import Design
from deconv48.signals import synthetic
from deconv48.signals.portable_random import PortableRandom
from deconv48.signals.recorded import Excerpt
from deconv48.signals.synthetic import Codes
from deconv48.verification.vectors.selections import has_selections, selection_stimulus
from deconv48.verification.vectors.ties import tie_stimulus

_NOISE_CODES = 2
LONG_PAUSE = 1040  # clocks, which a counter of ten bits does not outlast
RECORDED_CASES = 3
LONGEST_RECORDED_CASE = 1 << 15


class Clocks(NamedTuple):
    """The ports' values at each rising edge."""

    rst: Codes
    ce: Codes
    adc: Codes
    baseline: Codes


class Record(NamedTuple):
    """The samples from one reset to the next."""

    codes: Codes
    baseline: int


@dataclass(frozen=True)
class Stimulus:
    """``codes`` are the samples taken since the last reset. ``clocks`` adds resets and stalls.

    ``earlier`` has those records in ``clocks`` that count towards the coverage too.
    """

    name: str
    description: str
    codes: Codes
    baseline: int
    clocks: Clocks | None = None
    earlier: tuple[Record, ...] = ()
    files: Mapping[str, str] = field(default_factory=dict)  # further files of the case, by name

    def played(self, latency: int) -> Clocks:
        """Return the clocks, with enough more of them to bring out the last sample."""
        clocks = self.clocks or _plain(self.codes, self.baseline)
        return _joined(clocks, _plain(np.full(latency - 1, self.codes[-1]), self.baseline))


def stimulus(design: Design, name: str, description: str, codes: Codes) -> Stimulus:
    baseline = int(baselines(codes[None], design.adc)[0])
    return Stimulus(name, description, codes.astype(np.int64), baseline)


def after_resets(case: Stimulus, earlier: Sequence[Record]) -> Stimulus:
    """Return a case that first plays other records, each with a reset behind it."""
    parts = []
    for codes, baseline in earlier:
        reset = Clocks(*(np.array([port]) for port in (1, 1, baseline, baseline)))
        parts += [_plain(codes, baseline), reset]
    clocks = _joined(*parts, _plain(case.codes, case.baseline))
    return replace(case, clocks=clocks, earlier=tuple(earlier))


def all_stimuli(
    design: Design, seed: int, witnesses: Mapping[str, Codes], recorded: Excerpt | None
) -> Iterator[Stimulus]:
    """Yield the synthetic cases, the ``witnesses`` of overflow, and a recording's first records."""
    yield from synthetic_stimuli(design, seed)
    if has_selections(datapath := quantise(design)):
        codes = selection_stimulus(design, datapath, _span(design), PortableRandom(seed, 0, 1))
        text = "Synthetic: pulses, picked to take each selection both ways and to cause events."
        yield stimulus(design, "selections", text, codes)
    for name, codes in witnesses.items():
        text = (
            f"Synthetic: the worst input for {name.removeprefix('overflow_')}, until it overflows."
        )
        yield stimulus(design, name, text, codes)
    if recorded:
        for number, codes in enumerate(recorded.codes[:RECORDED_CASES], start=1):
            name = "recording" if number == 1 else f"recording_{number}"
            text = f"Record {number} of {recorded.label}."
            yield stimulus(design, name, text, codes[:LONGEST_RECORDED_CASE])


def recording_warnings(recorded: Excerpt, most_records: int, most_samples: int) -> Iterator[str]:
    """Say what the cases leave out of a recording, if they take so many records and samples."""
    records, samples = recorded.codes.shape
    parts = []
    if samples > most_samples:
        parts.append(f"the first {most_samples} samples")
    if records > most_records:
        parts.append(f"the first {most_records} records")
    if parts:
        yield (
            f"the vector cases take only {' of '.join(parts)} of {recorded.label}; "
            "to play another part, give that part alone"
        )


def synthetic_stimuli(
    design: Design, seed: int, names: Container[str] | None = None
) -> Iterator[Stimulus]:
    for number, (name, (description, make)) in enumerate(_CASES.items()):
        if names is not None and name not in names:
            continue
        random = PortableRandom(seed, number)
        case = stimulus(design, name, f"Synthetic: {description}.", make(design, random))
        if name in _CONTROLS:
            case = replace(case, clocks=_CONTROLS[name](design, case, random))
        yield case


def _levels(design: Design, *pieces: tuple[int, int]) -> Codes:
    """Return the quiet lead, then each (code, samples) in turn."""
    codes, lengths = zip(
        (synthetic.resting_code(design), synthetic.lead(design)), *pieces, strict=True
    )
    return np.clip(np.repeat(codes, lengths), design.adc.minimum, design.adc.maximum)


def _span(design: Design) -> int:
    """Return the samples that a trapezoid needs to pass, with a margin."""
    return max(design.window + design.average + 32, 128)


def _pulses(
    design: Design,
    spans: int,
    pulses: list[tuple[float, int]],
    random: PortableRandom | None,
    rise: int = 1,
) -> Codes:
    """Record (start in spans, height) pulses."""
    lead, span = synthetic.lead(design), _span(design)
    starts = [(lead + int(at * span), float(height)) for at, height in pulses]
    charge = synthetic.charge(lead + spans * span, starts, rise)
    return synthetic.record(design, charge, _NOISE_CODES, random)


def _impulse(design: Design, random: PortableRandom) -> Codes:
    rest, span = synthetic.resting_code(design), _span(design)
    large = design.polarity * synthetic.typical_heights(design)[2]
    return _levels(design, (rest + 1, 1), (rest, span), (rest + large, 1), (rest, span))


def _steps(design: Design, random: PortableRandom) -> Codes:
    rest, span = synthetic.resting_code(design), _span(design)
    small, middling, _ = synthetic.typical_heights(design)
    return _levels(design, *((rest + step, span) for step in (1, -small, middling, 0)))


def _paper_pulses(design: Design, random: PortableRandom) -> Codes:
    small, middling, _ = synthetic.typical_heights(design)
    return _pulses(design, 6, [(0, small), (3, middling)], random)


def _rise_time(design: Design, random: PortableRandom) -> Codes:
    rise = max(4, abs(design.window - design.average) // 2)
    return _pulses(design, 3, [(0, synthetic.typical_heights(design)[1])], None, rise)


def _pile_up(design: Design, random: PortableRandom) -> Codes:
    small, middling, _ = synthetic.typical_heights(design)
    pulses = [(0, middling), (0.1, small), (0.45, middling), (1.5, small), (1.52, middling)]
    return _pulses(design, 3, pulses, random)


def _poisson(design: Design, random: PortableRandom) -> Codes:
    spans, (small, middling, _) = 9, synthetic.typical_heights(design)
    starts = random.arrivals(1 / _span(design), spans * _span(design)) / _span(design)
    heights = random.integers(small // 2, middling // 2 + 1, len(starts))
    return _pulses(design, spans, list(zip(starts.tolist(), heights.tolist(), strict=True)), random)


def _noise(design: Design, random: PortableRandom) -> Codes:
    quiet = synthetic.digitise(
        design, 20 * random.normal(synthetic.lead(design) + 2 * _span(design))
    )
    return np.concatenate(
        [quiet, random.integers(design.adc.minimum, design.adc.maximum, len(quiet))]
    )


def _rails(design: Design, random: PortableRandom) -> Codes:
    low, high, span = design.adc.minimum, design.adc.maximum, _span(design)
    flips = [(high, 1), (low, 1)] * 16
    return _levels(
        design, (high, span), (low, span), *flips, (synthetic.resting_code(design), span)
    )


def _overflow(design: Design, random: PortableRandom) -> Codes:
    hold, rest = max(1100, _span(design)), synthetic.resting_code(design)
    pieces = [(design.adc.maximum, hold), (design.adc.minimum, 2 * hold), (rest, hold // 2)]
    return _levels(design, *pieces)


def _levels_and_noise(design: Design, random: PortableRandom, samples: int) -> Codes:
    """Return noise on one level after another. Small ones are as likely as large ones."""
    adc, samples = design.adc, max(samples, 2 * _span(design))
    holds = 1 + random.integers(0, 63, samples) // (1 << random.integers(0, 3, samples))
    piece = np.repeat(np.arange(samples), holds)[:samples]

    def of_any_size(shifts: Codes) -> Codes:
        return random.integers(-(1 << adc.bits), 1 << adc.bits, samples) >> shifts

    levels = of_any_size(random.integers(0, adc.bits // 2, samples))
    noise = of_any_size(random.integers(1, adc.bits, samples)[piece])
    signal = np.pad(levels[piece] + noise, (synthetic.lead(design), 0))
    return np.clip(synthetic.resting_code(design) + signal, adc.minimum, adc.maximum)


def _mixed(design: Design, random: PortableRandom) -> Codes:
    return _levels_and_noise(design, random, 2048)


def _short_mixed(design: Design, random: PortableRandom) -> Codes:
    return _levels_and_noise(design, random, 1024)


def _one_pulse(design: Design, random: PortableRandom) -> Codes:
    return _pulses(design, 2, [(0, synthetic.typical_heights(design)[1])], random)


def _plain(codes: Codes, baseline: int) -> Clocks:
    return Clocks(np.zeros_like(codes), np.ones_like(codes), codes, np.full_like(codes, baseline))


def _joined(*parts: Clocks) -> Clocks:
    return Clocks(*(np.concatenate(port) for port in zip(*parts, strict=True)))


def _with_resets(design: Design, case: Stimulus, random: PortableRandom) -> Clocks:
    """Cut two pulses off, by resets of one clock with ce high and low, before the real one."""
    adc = design.adc
    on_the_flat_top = synthetic.lead(design) + max(design.window, 40)
    parts = []
    for ce in (1, 0):
        other_baseline = random.between(adc.minimum, adc.maximum)
        parts.append(_plain(case.codes[:on_the_flat_top], other_baseline))
        parts.append(Clocks(*(np.array([port]) for port in (1, ce, adc.maximum, adc.minimum))))
    return _joined(*parts, _plain(case.codes, case.baseline))


def _with_stalls(design: Design, case: Stimulus, random: PortableRandom) -> Clocks:
    stalls = np.maximum(random.integers(-6, 3, len(case.codes)), 0)
    stalls[synthetic.lead(design) + 3] = 40
    return _stalled(design, case, stalls, random)


def _with_long_pauses(design: Design, case: Stimulus, random: PortableRandom) -> Clocks:
    """Pause just after the pulse has entered, and again as it leaves the longer delay line."""
    stalls, on_the_rise = np.zeros_like(case.codes), synthetic.lead(design) + 3
    later = on_the_rise + 2 * (max(design.window, design.average) // 2) + 1
    stalls[[on_the_rise, later]] = LONG_PAUSE
    return _stalled(design, case, stalls, random)


def _stalled(design: Design, case: Stimulus, stalls: Codes, random: PortableRandom) -> Clocks:
    """Put so many clocks ahead of each sample, with junk on the ports while ce is low."""
    taken = np.cumsum(stalls + 1) - 1
    total = int(taken[-1]) + 1
    adc, baseline = (random.integers(design.adc.minimum, design.adc.maximum, total) for _ in "ab")
    ce = np.zeros(total, np.int64)
    ce[taken], adc[taken], baseline[taken] = 1, case.codes, case.baseline
    return Clocks(np.zeros_like(ce), ce, adc, baseline)


# A case's place in this table seeds it, so new ones go at the end.
_CASES = {
    "impulse": ("an impulse of one code, then a large one", _impulse),
    "steps": ("steps at the ADC, up and down", _steps),
    "paper_pulses": ("the paper's 55 mV and 250 mV pulses, scaled to the ADC", _paper_pulses),
    "rise_time": ("a pulse whose charge takes half the flat top to collect", _rise_time),
    "pile_up": ("pulses on the rise, the top and the tail of others", _pile_up),
    "poisson": ("a Poisson stream of random heights", _poisson),
    "noise": ("noise of 20 codes rms, then codes from the whole range", _noise),
    "rails": ("both rails, held and in alternation", _rails),
    "overflow": ("each rail held to overflow what can overflow, then the recovery", _overflow),
    "ties": ("sums that lie half-way between two words", tie_stimulus),
    "reset": ("resets in mid-pulse, on other baselines (in clock/), then a pulse", _one_pulse),
    "stalls": ("a pulse with the clock enable low at random (in clock/)", _one_pulse),
    "long_pauses": (f"a pulse with two pauses of {LONG_PAUSE} clocks (in clock/)", _one_pulse),
    "mixed": ("steps and noise of all sizes", _mixed),
    "mixed_stalls": ("steps and noise of all sizes, with stalls (in clock/)", _short_mixed),
}
_CONTROLS = {
    "reset": _with_resets,
    "stalls": _with_stalls,
    "long_pauses": _with_long_pauses,
    "mixed_stalls": _with_stalls,
}
