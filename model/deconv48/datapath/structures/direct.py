"""The Direct Form: the whole inverse filter in one sum."""

from deconv48.datapath.structures.sectioned import Sectioned
from deconv48.design import Design
from deconv48.filters import Factor


class DirectForm(Sectioned):
    name = "direct"
    title = "Direct Form"

    def section_factors(self, design: Design) -> dict[str, Factor]:
        direct, left_out = design.inverse.direct, self.gain_in_lsb(design)
        return {"direct": Factor(tuple(b / left_out for b in direct.numerator), direct.denominator)}

    def factors_up_to(self, design: Design, node: str) -> tuple[Factor, ...]:
        """Its roots, since the polynomial is too ill-conditioned to give a range."""
        return (*design.inverse.sections, Factor((design.gain / self.gain_in_lsb(design),)))

    def stores_distances(self, design: Design) -> bool:
        return False

    def finer_coefficients(self, design: Design) -> str:
        return "raise datapath.coefficient_bits or use the cascade structure"
