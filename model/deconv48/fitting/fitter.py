"""Makes a tested design for one recording, with the user's settings on top."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from deconv48.datapath.codes import check_codes
from deconv48.datapath.structures import STRUCTURES
from deconv48.design import Adc, Design
from deconv48.design.design import apply_settings
from deconv48.design.diagnostics import Origin
from deconv48.design.tables import Settings
from deconv48.filters.response import Floats
from deconv48.fitting.aligned_pulses import find_pulses
from deconv48.fitting.checks import Tested, corrected
from deconv48.fitting.exponentials import fit_pulses
from deconv48.fitting.proposal import design_tables, likely_adc, seen_rails
from deconv48.fitting.shaping import choose_shaping
from deconv48.fitting.trial import Estimate, Fixed, Source, Trial
from deconv48.recordings import Recording
from deconv48.signals.cropping import cropped
from deconv48.signals.recorded import check_sample_rate
from deconv48.support import units
from deconv48.support.errors import InputError

PLACEHOLDER_RATE = "100 MHz"

_MOST_SAMPLES = 1 << 23
_MOST_RECORDS = 1 << 14


class Fitter:
    """``whole`` has all channels together. ``period`` is in seconds, if it is known."""

    def __init__(self, recording: Recording, settings: Settings, order: int | None) -> None:
        self.recording, self._settings = recording, settings
        self._rate, self.period = _sample_rate(recording, settings)
        structure = STRUCTURES.get(str(settings.get("datapath.structure")).lower())
        self._order = structure.most_decays if order is None and structure else order
        self.fixed = Fixed(
            order=self._order is not None,
            shaper="shaper.window" in settings and "shaper.average" in settings,
        )
        part, records = _fitted_part(recording)
        self._adc, names = _adc(recording, records, settings), list(recording.channels)
        self.whole = Source(
            part, records, self._rails(records, names[0] if len(names) == 1 else "")
        )

    def channel(self, name: str) -> Source:
        """Read one channel anew, since the records of many would not fit in memory."""
        part, records = _fitted_part(self.recording.select(name))
        low, high = np.clip(self._rails(records, name), *self.whole.rails).tolist()
        return Source(part, records, (low, high))

    def pooled(self, names: list[str]) -> Source:
        """Return these channels together, or all if none is named."""
        if len(names) in (0, len(self.recording.channels)):
            return self.whole
        rows = np.sort(np.concatenate([self.recording.select(name).rows for name in names]))
        return Source(*_fitted_part(replace(self.recording, rows=rows)), self.whole.rails)

    def estimate(
        self, source: Source, progress: Callable[[float], object] = lambda _: None
    ) -> Estimate:
        progress(0)
        pulses = find_pulses(source.records, source.rails)
        found = fit_pulses(pulses, self._order, lambda share: progress(0.4 + 0.4 * share))
        progress(0.8)
        return Estimate(pulses, found, choose_shaping(source.records, pulses, found.chosen.shape))

    def design(self, estimate: Estimate) -> Design:
        pulses, found, shaping = estimate
        tables = design_tables(pulses, found.chosen.shape, shaping, self._adc, self.period)
        has_own_rails = self.whole.rails != (self._adc.minimum, self._adc.maximum)
        tables["adc"] |= {
            "sample_rate": self._rate or PLACEHOLDER_RATE,
            "volts_per_code": self.recording.volts_per_code,
            "rails": list(self.whole.rails) if has_own_rails else None,
        }
        tables, origin = apply_settings(tables, Origin("the fitted design"), self._settings)
        design = Design(tables, origin=origin)
        check_sample_rate(design, self.recording)
        return design

    def tested(self, source: Source, estimate: Estimate) -> Tested:
        """Make the design, run it on the source, test it and correct it."""
        return corrected(estimate, lambda each: Trial(source, each, self.design(each), self.fixed))

    def _rails(self, records: Floats, channel: str) -> tuple[int, int]:
        """Return the codes at which the records clip, or which the file marks as out of range."""
        low, high = seen_rails(records, self._adc)
        marked_low, marked_high = self.recording.rails.get(channel, (low, high))
        return math.ceil(max(low, marked_low)), math.floor(min(high, marked_high))


def _sample_rate(recording: Recording, settings: Settings) -> tuple[str | None, float | None]:
    """Return the rate as a design states it and the period in seconds, if they are known."""
    rate = settings.get("adc.sample_rate")
    if not rate and recording.sample_period:
        rate = f"{1e-6 / recording.sample_period:.9g} MHz"
    return rate, float(1 / units.quantity(str(rate), units.RATE)) if rate else None


def _fitted_part(recording: Recording) -> tuple[Recording, Floats]:
    """Return the start of a recording, and its codes."""
    count = np.clip(_MOST_SAMPLES // recording.samples, 1, _MOST_RECORDS)
    part = cropped(replace(recording, rows=recording.rows[:count]), slice(_MOST_SAMPLES))
    records = part.read()
    try:
        check_codes(records, Adc(33), recording.place)
    except InputError as error:
        raise InputError(str(error).replace("signed 33-bit", "32-bit")) from None
    return part, records.astype(float)


def _adc(recording: Recording, records: Floats, settings: Settings) -> Adc:
    """Every sample of the file must fit, and not only those that are fitted."""
    ranges = [(block.samples.min(), block.samples.max()) for block in recording.blocks()]
    likely = likely_adc(float(np.nanmin(ranges)), float(np.nanmax(ranges)))
    bits, signed = settings.get("adc.bits", likely.bits), settings.get("adc.signed", likely.signed)
    if not isinstance(bits, int) or not 2 <= bits <= 32:
        return likely  # the design will name the wrong key
    check_codes(records, Adc(bits, bool(signed)), recording.place)
    return Adc(bits, bool(signed))
