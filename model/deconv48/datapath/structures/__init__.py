"""The structures. Each builds a Datapath from a Design, and nothing else knows them apart.

To add one, write its Structure in a file here, list it below, and give ``StructureName`` in
design/schema.py its name.
"""

from deconv48.datapath.structures.cascade import Cascade
from deconv48.datapath.structures.direct import DirectForm
from deconv48.datapath.structures.equations import TypedEquations
from deconv48.datapath.structures.jordanov import Jordanov
from deconv48.datapath.structures.stein import Stein
from deconv48.datapath.structures.structure import Structure
from deconv48.design import Design

STRUCTURES: dict[str, Structure] = {
    structure.name: structure
    for structure in (Cascade(), DirectForm(), Jordanov(), Stein(), TypedEquations())
}
# What ``optimize`` makes of a design whose own structure has no alternatives to try.
SEARCHED: Structure = STRUCTURES[Cascade.name]
OF_EQUATIONS: Structure = STRUCTURES[TypedEquations.name]

__all__ = ["OF_EQUATIONS", "SEARCHED", "STRUCTURES", "Structure", "structure_of"]


def structure_of(design: Design) -> Structure:
    return STRUCTURES[design.tables.datapath.structure]
