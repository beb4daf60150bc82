"""Fits random synthetic detectors, and holds each design to the best of a float scan.

From the folder tests: python -m pulses.fit_study SEED COUNT
"""

import sys
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.signal import lfilter

import deconv48
from pulses.detectors import amplified, germanium_noise

FAULTS = ("slow start", "varied rise", "ringing", "pickup", "tails", "clipping")
PULSES = 300


@dataclass(frozen=True)
class Detector:
    faults: tuple[str, ...]
    codes: np.ndarray
    signal: np.ndarray  # the codes above the true baseline, with positive pulses
    decay: float
    rise: int
    line: float  # the height of the peak
    rows: np.ndarray  # of the peak's pulses
    middles: np.ndarray  # of their fast rises


@dataclass(frozen=True)
class Outcome:
    faults: tuple[str, ...]
    width: float  # of the peak, over the best of the scan; infinite if there is no peak
    height_error: float
    warnings: tuple[str, ...]

    @property
    def is_narrow(self):
        return self.width <= 1.2

    @property
    def is_silently_wrong(self):
        return (abs(self.height_error) > 0.02 or self.width >= 2) and not self.warnings

    @property
    def is_false_alarm(self):
        return not self.faults and bool(self.warnings)


def log_uniform(random, low, high):
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def draw(seed, index):
    """Return a detector. One in seven is clean, and one in five is recorded as a stream."""
    random = np.random.default_rng([seed, index])
    faults = tuple(fault for fault in FAULTS if random.random() < 0.45 and index % 7)
    decay, rise = log_uniform(random, 150, 20000), round(log_uniform(random, 4, 30))
    line, noise = log_uniform(random, 1500, 12000), log_uniform(random, 2, 15)
    length = int(random.uniform(1000, 2000))
    if random.random() < 0.2:
        shape, rows = (1, PULSES * length), np.zeros(PULSES, int)
        middles = np.sort(random.integers(500, shape[1] - 500, PULSES))
        decay = min(decay, 3 * length)  # so that the tails stay in the ADC's range
    else:
        shape, rows = (PULSES, length), np.arange(PULSES)
        middles = int(random.uniform(0.35, 0.55) * length) + random.integers(-3, 4, PULSES)
    heights = line * np.where(random.random(PULSES) < 0.5, 1, random.uniform(0.1, 0.85, PULSES))
    if "clipping" in faults:
        heights[random.random(PULSES) < random.uniform(0.03, 0.15)] = 5 * line
    disturbance = np.zeros(shape)
    if "ringing" in faults:
        only_ringing = random.random(PULSES) < random.uniform(0.05, 0.25)
        heights[only_ringing] = 0
        add_bursts(random, disturbance, rows[only_ringing], middles[only_ringing], noise)
    if "pickup" in faults:
        disturbance += pickup(random, shape, noise)
    if "tails" in faults:
        on_tail = random.random((shape[0], 1)) < random.uniform(0.1, 0.6)
        left = on_tail * random.uniform(0.02, 0.6, on_tail.shape) * line
        disturbance += left * np.exp(-np.arange(shape[1]) / decay)

    current = detector_current(random, faults, shape, rise, rows, middles, heights)
    strengths = noise * random.uniform(0, [1, 0.005, 0.05])
    signal = amplified(current, decay) + disturbance + random.normal(0, noise, shape)
    signal += germanium_noise(shape, *strengths, decay, random.integers(1 << 30))
    if "clipping" in faults:
        signal = np.minimum(signal, (2 if shape[0] > 1 else 4) * line)
    polarity, baseline = random.choice([1, -1]), random.uniform(1500, 3000)
    if polarity < 0:
        baseline = 65535 - baseline
    codes = np.clip(np.rint(baseline + polarity * signal), 0, 65535)
    signal, in_peak = polarity * (codes - baseline), heights == line
    return Detector(faults, codes, signal, decay, rise, line, rows[in_peak], middles[in_peak])


def detector_current(random, faults, shape, rise, rows, middles, heights):
    current = np.zeros(shape)
    share = random.uniform(0.03, 0.12) if "slow start" in faults else 0
    longest_drift = random.uniform(3, 6) * rise
    for row, middle, height in zip(rows, middles, heights, strict=True):
        own = round(rise * random.uniform(0.5, 2)) if "varied rise" in faults else rise
        first, drift = middle - own // 2, round(random.uniform(0.4, 1) * longest_drift)
        bell = np.hanning(own + 2)[1:-1]
        current[row, first : first + own] += (1 - share) * height * bell / bell.sum()
        current[row, first - drift : first] += share * height / drift
    if "ringing" in faults and random.random() < 0.5:  # the amplifier rings after each edge too
        t = np.arange(8 * rise)
        ring = np.exp(-t / rise) * np.sin(2 * np.pi * t / (rise * random.uniform(1, 2)))
        current += lfilter(np.diff(random.uniform(0.05, 0.3) * ring, prepend=0), [1], current)
    return current


def add_bursts(random, signal, rows, middles, noise):
    t, period = np.arange(200), log_uniform(random, 3, 25)
    for row, middle in zip(rows, middles, strict=True):
        for at in [middle, *(middle + random.integers(-300, 200, random.integers(0, 12)))]:
            burst = np.exp(-t / 30) * np.sin(2 * np.pi * t / (period * random.uniform(0.8, 1.2)))
            signal[row, at : at + 200] += noise * random.uniform(5, 40) * burst


def pickup(random, shape, noise):
    """Return a switching supply's spikes, or a sine. Neither is in step with the trigger."""
    period = log_uniform(random, 25, 400)
    phase = (np.arange(shape[1]) + random.uniform(0, period, (shape[0], 1))) % period
    if random.random() < 0.4:
        return noise * random.uniform(0.5, 4) * np.sin(2 * np.pi * phase / period)
    spike = np.interp(phase, [0, 1.5, 3, 4.5, 7, 10, 20], [0, 1, 0.12, -0.15, -0.15, -0.05, 0])
    return noise * random.uniform(3, 30) * random.choice([1, -1]) * spike


def peak_width(heights):
    """Return the rms over the median, with strays counted as four sigma."""
    offsets = np.abs(heights / np.median(heights) - 1)
    return np.sqrt(np.mean(np.minimum(offsets, 4 * 1.4826 * np.median(offsets)) ** 2))


def best_width(detector, rows, middles):
    """Scan average, flat top and baseline, with the true decay and the true times.

    The true baseline is tried too, for trapezoids that lie wholly in the record.
    """
    signal, best = detector.signal, np.inf
    ahead, behind = middles.min(), signal.shape[1] - middles.max()
    counts = [0]
    if len(signal) > 1:
        counts += [int(share * ahead) for share in (0.2, 0.4, 0.6, 0.75, 0.9)]
    else:
        ahead = behind = 2000
    flats = np.unique(np.geomspace(detector.rise, 16 * detector.rise, 13).astype(int) // 2)
    for count in counts:
        level = signal[:, :count].mean(axis=1, keepdims=True) if count else 0
        step = lfilter([1, -np.exp(-1 / detector.decay)], [1, -1], signal - level)
        sums = np.pad(np.cumsum(step, axis=1), ((0, 0), (1, 0)))
        for half, average in product(flats, np.geomspace(8, 2000, 25).astype(int)):
            if half + average <= (behind if count else min(ahead, behind)):
                at = middles + np.array([[-half - average], [-half], [half], [half + average]])
                heights = np.array([1, -1, -1, 1]) @ sums[rows, np.clip(at, 0, signal.shape[1])]
                best = min(best, peak_width(heights))
    return best


def outcome(detector):
    """A design that keeps under a fifth of the peak's pulses without a flag has no peak."""
    try:
        fit = deconv48.fit(detector.codes, sample_rate="100 MHz")
    except deconv48.InputError as error:
        return Outcome(detector.faults, np.inf, np.nan, (f"refused: {error}",))
    table = deconv48.pulse_heights(fit.design, detector.codes)
    flagged = table.pile_up | table.clipped | table.overflow | table.in_baseline
    lone = np.flatnonzero(~flagged & np.isfinite(table.height))
    near = np.abs(table.start[lone] - detector.middles[:, None]) <= 2 * detector.rise
    pulse, found = np.nonzero(near & (table.record[lone] == detector.rows[:, None]))
    if 5 * len(pulse) < len(detector.rows):
        return Outcome(detector.faults, np.inf, np.nan, fit.warnings)
    heights = table.height[lone[found]]
    best = best_width(detector, detector.rows[pulse], detector.middles[pulse])
    error = np.median(heights) / detector.line - 1
    return Outcome(detector.faults, peak_width(heights) / best, error, fit.warnings)


def main(seed, count):
    outcomes = []
    for index in range(count):
        outcomes.append(last := outcome(draw(seed, index)))
        figures = f"{index:3} width {last.width:5.2f}, height {last.height_error:+.2%}"
        print(figures, *last.faults, *last.warnings, sep="; ", flush=True)
    clean = sum(not each.faults for each in outcomes)
    print(f"Within 20% of the best width: {sum(each.is_narrow for each in outcomes)} of {count}")
    print(f"Heights off by over 2%: {sum(abs(each.height_error) > 0.02 for each in outcomes)}")
    print(f"With a warning: {sum(bool(each.warnings) for each in outcomes)}")
    print(f"Wrong with no warning: {sum(each.is_silently_wrong for each in outcomes)}")
    print(f"Clean with a warning: {sum(each.is_false_alarm for each in outcomes)} of {clean}")


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
