"""What a structure must say about itself."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar

from deconv48.datapath.graph import Datapath
from deconv48.design import Design
from deconv48.design.tables import Tables
from deconv48.filters import Factor


class Structure(ABC):
    name: ClassVar[str]  # the value of datapath.structure
    title: ClassVar[str]
    unused_keys: ClassVar[tuple[str, ...]]  # of [datapath]
    most_decays: ClassVar[int | None] = None  # that it can undo
    # Each word is as wide as its bounds need, and not as the device's multiplier allows.
    sizes_words_by_bounds: ClassVar[bool] = False

    def suits(self, design: Design) -> bool:
        """Whether it can undo the design's amplifier."""
        return True

    def check_amplifier(self, design: Design) -> None:  # noqa: B027
        """Raise an error that says why, unless it suits the design."""

    @abstractmethod
    def build(self, design: Design) -> Datapath: ...

    @abstractmethod
    def ideal_factors(self, design: Design) -> dict[str, Factor]:
        """Return the transfer function that each stage with coefficients stands for, in order."""

    @abstractmethod
    def ideal_coefficients(self, design: Design) -> dict[str, dict[str, float]]:
        """Return the unrounded coefficients, by node and label."""

    @abstractmethod
    def warnings(self, design: Design, datapath: Datapath) -> Iterator[str]:
        """Say what quantisation has spoilt, and the cure."""

    def section_pairs(self, design: Design) -> list[tuple[int, int]]:
        """Return which of the inverse filter's sections give each stage its zeros and its poles.

        It is empty unless the stages are such sections, whose coefficients can be fitted together.
        """
        return []

    def same_stages(self, designs: Sequence[Design]) -> Tables:
        """Return the ``[datapath]`` keys that give all these designs the same stages."""
        return {}

    def same_shifts(self, designs: Sequence[Design], datapaths: Iterable[Datapath]) -> Tables:
        """Return the ``[datapath]`` keys without which these designs could not share words."""
        return {}

    def alternatives(self) -> Iterator[Tables]:
        """Yield every choice of ``[datapath]`` keys that is worth trying, if there are so few.

        Without any, ``optimize`` turns the design into the ``SEARCHED`` structure.
        """
        yield from ()
