"""The clear peaks in a list of heights."""

import math
from dataclasses import dataclass

import numpy as np

from deconv48.filters.response import Floats

_FWHM = math.sqrt(8 * math.log(2))  # of a Gaussian, in sigmas
_SIGMAS_OF_A_PEAK = 4
_WIDEST = 0.1  # a peak's sigma, as a share of its position


@dataclass(frozen=True)
class Peak:
    """A Gaussian on a flat background, in codes."""

    position: float
    fwhm: float
    pulses: int


def find_peaks(heights: Floats, noise: float) -> tuple[Peak, ...]:
    """Try ever wider windows, from the ``noise`` up, for counts well above both neighbours'."""
    heights, sigma = np.sort(heights), max(noise / 2, 1e-3)
    peaks: list[Peak] = []
    while len(heights) and sigma < _WIDEST * heights[-1]:
        edges = np.searchsorted(heights, heights + sigma * np.array([[-4.5], [-1.5], [1.5], [4.5]]))
        below, within, above = np.diff(edges, axis=0)
        beside = np.maximum(below, above)
        excess = (within - beside) / np.sqrt(within + beside) * (sigma < _WIDEST * heights)
        while excess.max() > _SIGMAS_OF_A_PEAK:
            centre = heights[excess.argmax()]
            excess[np.abs(heights - centre) < 4.5 * sigma] = 0
            if all(abs(centre - p.position) > p.fwhm + 3 * sigma for p in peaks):
                peak = _fit_peak(heights, float(centre), sigma)
                if peak and all(abs(peak.position - p.position) > p.fwhm for p in peaks):
                    peaks.append(peak)
        sigma *= 1.5
    return tuple(sorted(peaks, key=lambda peak: peak.position))


def _fit_peak(heights: Floats, centre: float, sigma: float) -> Peak | None:
    """Maximise the likelihood, in a window that follows the peak. None if that runs away."""
    first, share = sigma, 0.8
    for _ in range(60):
        low, high = np.searchsorted(heights, [centre - 5 * sigma, centre + 5 * sigma])
        near = heights[low:high]
        bell = share * np.exp(-0.5 * ((near - centre) / sigma) ** 2) / math.sqrt(2 * math.pi)
        own = bell / (bell + (1 - share) / 10)
        share, centre = min(float(own.mean()), 0.999), float(own @ near / own.sum())
        sigma = max(math.sqrt(own @ (near - centre) ** 2 / own.sum()), first / 100)
        if sigma > min(5 * first, _WIDEST * centre):
            return None
    return Peak(centre, _FWHM * sigma, round(own.sum()))
