"""What the Cascade and the Direct Form share: IIR sections, a differentiator and an average."""

from abc import abstractmethod
from collections.abc import Iterator

from deconv48.datapath.faults import integrates, section_faults
from deconv48.datapath.graph import Datapath
from deconv48.datapath.structures.section_builder import SectionBuilder
from deconv48.datapath.structures.structure import Structure
from deconv48.design import Design
from deconv48.filters import Factor
from deconv48.support.errors import setting


class Sectioned(Structure):
    unused_keys = ("multiplier", "multiplier_fraction_bits")

    def build(self, design: Design) -> Datapath:
        return SectionBuilder(self, design).datapath()

    @abstractmethod
    def section_factors(self, design: Design) -> dict[str, Factor]:
        """Return what each section's coefficients are rounded from, in order."""

    def gain_in_lsb(self, design: Design) -> float:
        """Return the gain that no section applies. Its sign stays in the hardware."""
        return abs(design.gain) if design.tables.datapath.gain_position == "none" else 1.0

    def ideal_factors(self, design: Design) -> dict[str, Factor]:
        factors = self.section_factors(design)
        last = list(factors)[-1]
        return factors | {last: factors[last].times(self.gain_in_lsb(design))}

    def factors_up_to(self, design: Design, node: str) -> tuple[Factor, ...]:
        """Return the unrounded factors that set a section's range."""
        factors = self.section_factors(design)
        return tuple(factors.values())[: list(factors).index(node) + 1]

    def stores_distances(self, design: Design) -> bool:
        """Whether a coefficient is stored as its distance from a whole number."""
        return design.tables.datapath.roots == "distance"

    def finer_coefficients(self, design: Design) -> str:
        """Return the cure for coefficients that are too coarse."""
        if self.stores_distances(design):
            return "raise datapath.coefficient_bits"
        return 'raise datapath.coefficient_bits or set datapath.roots = "distance"'

    def ideal_coefficients(self, design: Design) -> dict[str, dict[str, float]]:
        return {
            node: {f"B{age}": b for age, b in enumerate(factor.numerator)}
            | {f"A{age}": -a for age, a in enumerate(factor.denominator[1:], start=1)}
            for node, factor in self.section_factors(design).items()
        }

    def warnings(self, design: Design, datapath: Datapath) -> Iterator[str]:
        ideal, pinned = self.section_factors(design), design.tables.datapath.nodes
        for section in datapath.sections:
            cure = self.finer_coefficients(design)
            node = pinned.get(section.name)
            if node and (node.feedforward or node.feedback):
                release = setting("datapath.nodes")
                cure = f"its integers are pinned: renew them, or remove them with {release}"
            for fault in section_faults(section, ideal[section.name]):
                yield f"{section.name}: {fault}; {cure}"
        for stage in datapath.stages:
            node, word = pinned.get(stage.name), stage.output.format
            if word.fraction_bits < 0 and not (node and node.fraction_bits):
                yield (
                    f"{stage.name} and later nodes resolve only {word.lsb:g} codes; "
                    "raise datapath.sample_bits or lower datapath.guard_bits"
                )
                break
        for section in datapath.sections:
            sums_its_error = integrates(section) and section.drop > 0 and not section.residue_delay
            if sums_its_error and datapath.differentiates_first:
                yield (
                    f"{section.name} integrates its own rounding error without end, because the "
                    "differentiator comes first; turn error_feedback on or set "
                    'differentiator = "last"'
                )
