"""Refuses pins that a datapath has no place for, and sums too wide for the kernel."""

from deconv48.datapath.graph import Datapath
from deconv48.design import Design
from deconv48.design.schema import MAX_WORD_BITS
from deconv48.support.errors import setting, suggest

MAX_SUM_BITS = 127


def check_words(design: Design, datapath: Datapath) -> None:
    error, sections = design.error, [section.name for section in datapath.sections]
    for name, node in design.tables.datapath.nodes.items():
        if name not in datapath.nodes:
            cure = suggest(name, datapath.nodes)
            if name == "gain" and design.tables.datapath.gain_position == "none":
                cure = 'gain_position is "none", so remove this table, or all pins with ' + setting(
                    "datapath.nodes"
                )
            raise error(f"datapath.nodes.{name}", f"the datapath has no such node; {cure}")
        for key in ("error_feedback", "feedforward", "feedback"):
            if getattr(node, key) is not None and name not in sections:
                raise error(f"datapath.nodes.{name}.{key}", "suits sections only; remove it")
        if sections and (node.bits or 0) > MAX_WORD_BITS + 1:
            raise error(
                f"datapath.nodes.{name}.bits",
                f"is too wide for this structure; give at most {MAX_WORD_BITS + 1}",
            )
    for stage in datapath.stages:
        needed = max(stage.sum_bits, stage.unlimited_bits)
        if needed > MAX_SUM_BITS:
            raise error(
                f"datapath.nodes.{stage.name}",
                f"its sum needs {needed} bits and the limit is {MAX_SUM_BITS}; "
                "bring the binary points of neighbouring nodes closer together",
            )
