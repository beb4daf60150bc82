"""Makes a failing stimulus smaller, by playing smaller ones and keeping those that still fail."""

from collections.abc import Callable
from typing import Generic, TypeVar

Stimulus = TypeVar("Stimulus")

_MOST_TRIALS = 600
_LEAST_BUDGET, _MOST_BUDGET = 1 << 17, 1 << 23  # clocks
_BUDGET_IN_RUNS = 40
_MOST_PARTS = 16


class Shrinker(Generic[Stimulus]):
    """Holds the ``smallest`` stimulus that is known to fail.

    ``play`` returns a stimulus cut off at its failure, or None if it passes. ``clocks`` is what
    a stimulus costs to play. The effort is counted and not timed, so all machines agree.
    """

    def __init__(
        self,
        failing: Stimulus,
        play: Callable[[Stimulus], Stimulus | None],
        clocks: Callable[[Stimulus], int],
    ) -> None:
        self.smallest, self._play, self._clocks = failing, play, clocks
        self._trials_left = _MOST_TRIALS
        self._clocks_left = min(max(_BUDGET_IN_RUNS * clocks(failing), _LEAST_BUDGET), _MOST_BUDGET)

    @property
    def is_spent(self) -> bool:
        return self._trials_left <= 0 or self._clocks_left <= 0

    def accepts(self, candidate: Stimulus | None) -> bool:
        """Play a candidate, and keep it if it fails. None stands for one that changes nothing."""
        if candidate is None or self.is_spent:
            return False
        self._trials_left -= 1
        self._clocks_left -= self._clocks(candidate)
        failing = self._play(candidate)
        if failing is not None:
            self.smallest = failing
        return failing is not None

    def simplify_parts(
        self,
        length: Callable[[Stimulus], int],
        simplified: Callable[[Stimulus, int, int], Stimulus | None],
    ) -> None:
        """Simplify the whole, then its halves, its quarters and so on, each from the end.

        ``simplified`` removes or flattens the items from a start up to a stop.
        """
        size = length(self.smallest)
        while size and not self.is_spent:
            stop = length(self.smallest)
            while stop > 0:
                start = max(stop - size, 0)
                self.accepts(simplified(self.smallest, start, stop))
                stop = min(start, length(self.smallest))
            if size == 1 or size * _MOST_PARTS <= length(self.smallest):
                return
            size = (min(size, length(self.smallest)) + 1) // 2

    def lower(self, failing: int, with_number: Callable[[int], Stimulus | None]) -> int:
        """Bisect for the least number above zero that fails, such as a pause's clocks."""
        passing = 0
        while failing - passing > 1 and not self.is_spent:
            middle = (passing + failing) // 2
            if self.accepts(with_number(middle)):
                failing = middle
            else:
                passing = middle
        return failing
