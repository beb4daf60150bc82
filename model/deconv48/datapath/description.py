"""A Datapath's words and coefficients, as a budget lists them and as a design file pins them."""

from dataclasses import asdict, dataclass

from deconv48.datapath.graph import Datapath
from deconv48.design.tables import Tables
from deconv48.fixed import Overflow, Rounding


@dataclass(frozen=True)
class NodeFormat:
    bits: int
    fraction_bits: int
    lsb: float  # the ADC codes that one unit is worth
    rounding: Rounding
    overflow: Overflow


def word_formats(datapath: Datapath) -> dict[str, NodeFormat]:
    words = {stage.name: stage.output for stage in datapath.stages}
    return {
        node: NodeFormat(
            word.format.bits,
            word.format.fraction_bits,
            datapath.lsb(node),
            word.rounding,
            word.overflow,
        )
        for node, word in words.items()
    }


def pinned_settings(datapath: Datapath) -> Tables:
    """Return dotted keys that replace ``[datapath.nodes]``, and fix each word and coefficient."""
    formats = {stage.name: asdict(stage.output.format) for stage in datapath.stages}
    settings: Tables = {"datapath.nodes": formats}
    for stage in datapath.stages:
        settings |= stage.pins
    return settings
