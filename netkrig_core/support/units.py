"""The units that a block's size, and so its total, are given in."""

from __future__ import annotations

from dataclasses import dataclass

from .errors import require_choice

METRES_IN = {"m": 1.0, "100m": 100.0, "km": 1000.0, "mile": 1609.344}
_LENGTHS = {"m": "metres", "100m": "units of 100 m", "km": "km", "mile": "miles"}
_AREAS = {"m": "square metres", "100m": "hectares", "km": "square km", "mile": "square miles"}


@dataclass(frozen=True)
class SizeUnit:
    """`size` is in metres, square metres or points. `name` is a plural, as in `12 km of line`."""

    name: str
    size: float = 1.0

    @property
    def is_length(self) -> bool:
        return self.name.endswith((" of line", " of road"))

    def of_a_total(self, field: str) -> str:
        """A total is a mean times a size."""
        unit = self.name.removesuffix(" of line").removesuffix(" of road")
        return f"{field} \N{MULTIPLICATION SIGN} {unit}"


POINTS = SizeUnit("points")


def length_unit_of(name: str, *, is_paired: bool = False) -> SizeUnit:
    """From one of the keys of `METRES_IN`. Paired carriageways count as one length of road."""
    require_choice("unit of length", name, tuple(METRES_IN))
    return SizeUnit(f"{_LENGTHS[name]} of {'road' if is_paired else 'line'}", METRES_IN[name])


def area_unit_of(name: str) -> SizeUnit:
    """The square of a unit of length."""
    return SizeUnit(_AREAS.get(name, ""), length_unit_of(name).size ** 2)
