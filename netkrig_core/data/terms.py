"""Terms of the trend that a user states, such as `elev^2 + log(area) + elev:slope`.

The text is parsed by a small grammar, and never evaluated.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Callable

import numpy as np

from ..support.arrays import Floats
from ..support.errors import NetKrigError

_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
}
_MOST_POWER = 10.0
_NAME = r'"[^"]+"|[^\s"+:^()*/-]+'
_FACTOR = re.compile(
    rf"\s*(?:(?P<function>\w+)\s*\(\s*(?P<inner>{_NAME})\s*(?:\+\s*(?P<shift>\d*\.?\d+)\s*)?\)"
    rf"|(?P<name>{_NAME}))\s*(?:\^\s*(?P<power>-?\d*\.?\d+)\s*)?(?P<next>[+:]|$)"
)
_HOW = (
    "Write terms between plus signs, as in elev^2 + log(area) + log(slope + 1) + elev:slope. A "
    "name "
    'with a space or a sign goes in double quotes, as in "mean slope"^2.'
)


@dataclass(frozen=True)
class Factor:
    """`function(covariate + shift) ^ power`, where the function may be none."""

    covariate: str
    function: str = ""
    shift: float = 0.0
    power: float = 1.0

    @property
    def is_plain(self) -> bool:
        return not self.function and self.power == 1

    def at(self, column: Floats) -> Floats:
        """NaN where it is not defined, as the logarithm of zero is not."""
        with np.errstate(all="ignore"):
            if self.function:
                column = _FUNCTIONS[self.function](column + self.shift)
            column = column**self.power
        return np.where(np.isfinite(column), column, np.nan)

    def text(self, *, is_quoted: bool = False) -> str:
        text = f'"{self.covariate}"' if is_quoted else self.covariate
        if self.function:
            shift = f" + {np.format_float_positional(self.shift, trim='-')}" if self.shift else ""
            text = f"{self.function}({text}{shift})"
        if self.power == 1:
            return text
        return f"{text}^{np.format_float_positional(self.power, trim='-')}"


Product = tuple[Factor, ...]  # one term of the trend


def parse_terms(text: str) -> tuple[Product, ...]:
    """Each term's factors. A term that comes twice, in any order of its factors, is kept once."""
    terms: dict[frozenset[Factor], Product] = {}
    factors: list[Factor] = []
    position, text = 0, text.strip()
    while position < len(text) or factors:
        match = _FACTOR.match(text, position)
        if match is None or (match["next"] and match.end() == len(text)):
            raise NetKrigError(f"TERMS cannot be read from '{text[position:].strip()}' on. {_HOW}")
        factors.append(_factor(match))
        position = match.end()
        if match["next"] != ":":
            if len(set(factors)) < len(factors):
                raise NetKrigError(f"TERMS multiplies '{factors[0].covariate}' by itself. {_HOW}")
            terms.setdefault(frozenset(factors), tuple(factors))
            factors = []
    return tuple(terms.values())


def _factor(match: re.Match[str]) -> Factor:
    function, power = (match["function"] or "").lower(), float(match["power"] or 1)
    if function and function not in _FUNCTIONS:
        raise NetKrigError(f"TERMS has no function '{function}'. It has {', '.join(_FUNCTIONS)}.")
    if not 0 < abs(power) <= _MOST_POWER:
        raise NetKrigError(f"A power in TERMS is at most {_MOST_POWER:g} in size, and is not 0.")
    name = (match["inner"] or match["name"]).strip('"')
    return Factor(name, function, float(match["shift"] or 0), power)


def terms_text(terms: tuple[Product, ...]) -> str:
    """The text that `parse_terms` reads them from."""
    return " + ".join(":".join(own.text(is_quoted=True) for own in term) for term in terms)


def covariates_in(terms: tuple[Product, ...]) -> list[str]:
    """The names that the terms use, each once."""
    return list(dict.fromkeys(factor.covariate for term in terms for factor in term))
