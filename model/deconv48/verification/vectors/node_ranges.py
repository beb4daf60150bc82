"""Each node's proven range in raw words, which the aimed cases and the coverage are held to."""

from dataclasses import replace
from functools import lru_cache

from deconv48.datapath import Datapath, bounds
from deconv48.datapath.intervals import unlimited_range, with_proven_ranges
from deconv48.datapath.stage import Stage
from deconv48.datapath.stages import Choice

Ends = tuple[int, int]  # the least word and the greatest


def proven_words(datapath: Datapath, baseline: int | None) -> dict[str, Ends]:
    """Return what no input can exceed on this baseline, or with None on any.

    Each range holds zero, and is limited to the node's word. It is the whole word if the node may
    overflow, or follows one that may. Only a linear node is sure to come near its ends.
    """
    return dict(_proven_words(replace(datapath, adc=replace(datapath.adc, baseline=baseline))))


@lru_cache(maxsize=64)
def _proven_words(datapath: Datapath) -> dict[str, Ends]:
    if datapath.adc.baseline is not None:
        datapath = _proven_again(datapath)
    ranges, overflowing = {}, set[Stage]()
    for stage in datapath.stages:
        word, ends = stage.output, None
        if overflowing.isdisjoint(datapath.upstream(stage.name)):
            ends = _ends_within_word(datapath, stage)
            # The bounds start afresh behind a proven range, and a modular wrap is undone.
            if not (ends or stage.proven_range or stage.name == datapath.modular_integrator):
                overflowing.add(stage)
        ranges[stage.name] = ends or (word.minimum, word.maximum)
    return ranges


def _proven_again(datapath: Datapath) -> Datapath:
    """The stored ranges of selections and wraps hold for any baseline, and one may need less."""
    stages = (s for s in datapath.stages if s.is_linear or isinstance(s, Choice))
    unproven = [replace(stage, proven_range=None) for stage in stages if stage.proven_range]
    if not unproven:
        return datapath
    return with_proven_ranges(datapath.with_stages(*unproven), [s.name for s in unproven])


def _ends_within_word(datapath: Datapath, stage: Stage) -> Ends | None:
    """Return None if the node may overflow."""
    low, high = unlimited_range(datapath, stage.name)
    word = stage.output
    if (low < word.minimum or high > word.maximum) and not bounds.always_fits(stage):
        return None
    return int(max(min(low, 0), word.minimum)), int(min(max(high, 0), word.maximum))
