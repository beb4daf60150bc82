"""The converter's side of the filter."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Adc:
    """Codes and their baseline; ``None`` takes it from the start of each record."""

    bits: int
    signed: bool = True
    baseline: int | None = 0
    baseline_samples: int = 32

    def __str__(self) -> str:
        return f"{'signed' if self.signed else 'unsigned'} {self.bits}-bit"

    @property
    def minimum(self) -> int:
        return -(1 << (self.bits - 1)) if self.signed else 0

    @property
    def maximum(self) -> int:
        return self.minimum + (1 << self.bits) - 1
