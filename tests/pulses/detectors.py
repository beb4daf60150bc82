"""Synthetic detector signals, made without the package."""

import numpy as np
from scipy.signal import lfilter


def amplified(current, decay):
    return lfilter([1], [1, -np.exp(-1 / decay)], current)


def current_of(shape, rows, starts, heights, rise=10):
    """Pulses with a linear rise, which may be one for each."""
    current = np.zeros(shape)
    pulses = np.broadcast_arrays(rows, starts, heights, rise)
    for row, start, height, length in zip(*map(np.ravel, pulses), strict=True):
        current[row, start : start + length] += height / length
    return current


def digitised(signal, noise=3, baseline=1000, seed=0):
    signal = np.random.default_rng(seed + 99).normal(baseline + signal, noise)
    return np.rint(signal).astype(np.int32)


def triggered(heights, start=200, length=1000, decay=4700, rise=10):
    rows = np.arange(len(heights))
    return amplified(current_of((len(rows), length), rows, start, heights, rise), decay)


def poisson(length, gap, lines, decay, seed=0, rise=10, terms=None):
    """Return a stream that has run for long, and the starts and heights of its pulses."""
    random, lead = np.random.default_rng(seed), 6 * decay
    starts = np.flatnonzero(random.random(lead + length) < 1 / gap)
    heights = random.choice(lines, len(starts))
    current = current_of((1, lead + length), 0, starts, heights, rise)
    signal = sum(weight * amplified(current, own) for weight, own in terms or [(1, decay)])
    return signal[0, lead:], starts[starts >= lead] - lead, heights[starts >= lead]


def germanium_noise(shape, series, parallel, flicker, decay, seed=0):
    """Noise at the amplifier's input, in codes: white, a random walk's step, and 1/f."""
    random, count = np.random.default_rng(seed), shape[0] * shape[1]
    spectrum = np.fft.rfft(random.normal(0, flicker, count))
    pink = np.fft.irfft(spectrum / np.sqrt(np.maximum(np.fft.rfftfreq(count), 1 / count)), count)
    current = np.diff(random.normal(0, series, count) + pink, prepend=pink[0])
    return amplified(current + random.normal(0, parallel, count), decay).reshape(shape)


def least_width(codes, start, decay, rise):
    """Scan float trapezoids on pulses of one height, for the least rms that any gives."""
    length, best = codes.shape[1], np.inf
    for count in np.geomspace(start / 16, start, 9).astype(int):
        signal = codes - codes[:, :count].mean(axis=1, keepdims=True)
        step = lfilter([1, -np.exp(-1 / decay)], [1, -1], signal)
        sums = np.pad(np.cumsum(step, axis=1), ((0, 0), (1, 0)))
        for average in np.geomspace(4, length - start - rise, 60).astype(int):
            after = sums[:, start + rise + average] - sums[:, start + rise]
            before = sums[:, start] - sums[:, max(start - average, 0)]
            best = min(best, np.std(after - before) / average)
    return best
