"""The two places at which the budget is drawn up."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from deconv48.datapath import Datapath

T = TypeVar("T", covariant=True)
U = TypeVar("U")


@dataclass(frozen=True)
class ByPlace(Generic[T]):
    """The step is the last section's output."""

    step: T
    trapezoid: T

    def map(self, function: Callable[[T], U]) -> "ByPlace[U]":
        return ByPlace(function(self.step), function(self.trapezoid))


def places(datapath: Datapath) -> ByPlace[str]:
    return ByPlace(datapath.deconvolution[-1].name, datapath.output)
