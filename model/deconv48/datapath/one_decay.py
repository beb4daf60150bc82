from deconv48.datapath.structures import structure_of
from deconv48.design import Design

POLE_ZERO_NODES = {"jordanov": "r", "stein": "mwd"}


def check_amplifier(design: Design) -> None:
    structure_of(design).check_amplifier(design)
