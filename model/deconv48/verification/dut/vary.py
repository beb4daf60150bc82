"""The settings that a DUT accepts, by the key ``vary`` of its description."""

from collections.abc import Callable, Iterator
from itertools import islice, product

from deconv48.datapath.structures.event_stage import settings_of
from deconv48.signals.portable_random import PortableRandom
from deconv48.support.errors import InputError, suggest
from deconv48.verification.dut.dut import Dut
from deconv48.verification.dut.values import Value
from deconv48.verification.settings import Values, described, variable_values

BASELINE = "baseline"

_MOST_NAMES_FOR_ALL_CORNERS = 5
_WIDEST_VALUE = 1 << 61

Choice = Callable[[str, int, int], int]  # takes a name and its limits, and picks its value


class SettingsSpace:
    """A limit may name a value that is varied ahead of it, as in ``average = [1, "window"]``."""

    def __init__(self, dut: Dut) -> None:
        self._dut, self._values = dut, variable_values(dut.datapath, dut.case.constants)
        self._limits = dict(dut.file.vary)
        adc = dut.datapath.adc
        self.baselines = adc.minimum, adc.maximum
        if BASELINE in self._limits and BASELINE not in self._values:
            self.baselines = self._baselines(self._range(BASELINE, {}))
            del self._limits[BASELINE]
        for name in self._limits:
            if name in settings_of(dut.datapath):
                raise dut.error(f"vary.{name}", "a soak cannot vary the trigger; remove this")
            if name not in self._values:
                cure = suggest(name, [*self._values, BASELINE])
                raise dut.error(f"vary.{name}", f"this design has no such value; {cure}")
        self.own: Values = {name: self._values[name] for name in self._limits}
        for name in self._limits:
            self._check_is_given(name)

    @property
    def highest(self) -> Values:
        return self.chosen(lambda name, low, high: high)

    def chosen(self, choice: Choice) -> Values:
        settings: dict[str, int] = {}
        for name in self._limits:
            settings[name] = choice(name, *self._range(name, settings))
        return settings

    def accepts(self, settings: Values) -> bool:
        return settings == self.chosen(lambda name, low, high: min(max(settings[name], low), high))

    def corners(self, random: PortableRandom) -> list[Values]:
        """Return every corner, or of many values the two extreme corners and some others."""
        count = len(self._limits)
        ends: Iterator[tuple[int, ...]] = product((1, 0), repeat=count)
        if count > _MOST_NAMES_FOR_ALL_CORNERS:
            ends = iter(lambda: tuple(random.integers(0, 1, count).tolist()), None)
        chosen = [(1,) * count, (0,) * count, *islice(ends, 1 << _MOST_NAMES_FOR_ALL_CORNERS)]
        found = [self._corner(dict(zip(self._limits, end, strict=True))) for end in chosen]
        return [corner for number, corner in enumerate(found) if corner not in found[:number]]

    def at_random(self, random: PortableRandom) -> Values:
        """Half of the values lie at a power of two or just below it, where carries get lost."""

        def choice(name: str, low: int, high: int) -> int:
            powers = [sign << bits for sign in (1, -1) for bits in range(62)]
            edges = [n for power in powers for n in (power - 1, power) if low <= n <= high]
            if edges and random.between(0, 1):
                return edges[random.between(0, len(edges) - 1)]
            return random.between(low, high)

        return self.chosen(choice)

    def dut_with(self, settings: Values) -> Dut:
        try:
            return self._dut.with_settings(settings)
        except InputError as error:
            raise self.refusal(settings, error) from None

    def refusal(self, settings: Values, error: InputError) -> InputError:
        problem = f"narrow the ranges, since {described(settings)} is refused: {error}"
        return self._dut.error("vary", problem)

    def _corner(self, is_high: Values) -> Values:
        return self.chosen(lambda name, low, high: high if is_high[name] else low)

    def _range(self, name: str, settings: Values) -> tuple[int, int]:
        key, names = f"vary.{name}", {**self._values, **settings}
        try:
            low, high = (Value(key, text, names).for_baseline(0) for text in self._limits[name])
        except InputError as error:
            raise self._dut.error(key, str(error)) from None
        if low > high:
            raise self._dut.error(key, f"{low} is above {high}; give the least value first")
        if max(-low, high) >= _WIDEST_VALUE:
            raise self._dut.error(key, "reaches past 61 bits, the limit; narrow the range")
        return low, high

    def _baselines(self, wanted: tuple[int, int]) -> tuple[int, int]:
        key, (least, most) = f"vary.{BASELINE}", self.baselines
        if not self._dut.takes_baseline:
            raise self._dut.error(key, 'no port is given the baseline; tie one to "baseline"')
        if wanted[0] < least or wanted[1] > most:
            raise self._dut.error(key, f"reaches past the ADC's codes; give {least} to {most}")
        return wanted

    def _check_is_given(self, name: str) -> None:
        """A value that the DUT is never told would make it fail for no fault of its own."""
        highest = self.highest
        lowered = {**highest, name: self._range(name, highest)[0]}
        told = {self.dut_with(settings).given_values for settings in (highest, lowered)}
        if lowered != highest and len(told) == 1:
            raise self._dut.error(
                f"vary.{name}",
                f'nothing in tie, setup or parameters depends on it; give "{name}" to the port '
                "that takes it, or remove it here",
            )
