"""Values of uneven quality: each row's known error, or else the source whose noise it has."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..support.arrays import AnyArray, Floats, Indices, Mask
from ..support.errors import NetKrigError
from ..support.parameter import Values
from .sites import Sites

NUGGET = "nugget"
MOST_SOURCES = 20  # each is a hyperparameter
_FEWEST_ROWS = 5
# Of the data's variance. Most solvers divide by the noise, so an exact value keeps this much.
EXACT = 1e-7


@dataclass(frozen=True, eq=False)
class RowNoise:
    """The variance of each row about the fields: `nugget + its source's noise + its known error²`.

    With no errors and no sources the nugget is all of it. With either, the nugget is 0 unless it is
    fixed otherwise, and a row has its known error or else its source's noise.

    Args:
        sources: the names of those whose noise is estimated. An empty one stands for rows that
            name none.
        source: each row's number among them, or their count if its noise is known.
        known: each row's known variance, on the model's scale.
        has_errors: whether any errors are known.
    """

    sources: tuple[str, ...]
    source: Indices
    known: Floats
    has_errors: bool

    @property
    def is_uneven(self) -> bool:
        return self.has_errors or bool(self.sources)

    @property
    def names(self) -> list[str]:
        """Of the sources' hyperparameters."""
        return [f"source_{number}.noise" for number in range(1, len(self.sources) + 1)]

    def estimated(self, values: Values) -> Floats:
        """The part of each row's noise that these hyperparameters give."""
        return values[NUGGET] + np.array([*(values[name] for name in self.names), 0.0])[self.source]

    def of_a_prediction(self, values: Values) -> float:
        """Where errors are known, what is predicted is the true value. Otherwise it is a new
        measurement by the best source.
        """
        if self.has_errors or not self.sources:
            return values[NUGGET]
        return values[NUGGET] + values[self.names[self.best_source(values)]]

    def best_source(self, values: Values) -> int:
        """The number of the least noisy one. That of a few rows may only seem so."""
        counts = np.bincount(self.source, minlength=len(self.sources))[: len(self.sources)]
        enough = min(_FEWEST_ROWS, counts.max())
        return int(np.argmin(np.where(counts >= enough, [values[n] for n in self.names], np.inf)))


def needs_a_source(sites: Sites, visit: Indices) -> Mask:
    """The rows whose noise is not all known: those with no error, and those beside which a value as
    precise was taken at the same place and time. Such values may differ by more than their errors.
    """
    if not len(sites.error):
        return np.ones(len(sites), bool)
    error = np.nan_to_num(sites.error, nan=np.inf)
    least = np.full(visit.max() + 1, np.inf)
    np.minimum.at(least, visit, error)
    is_best = error == least[visit]
    return np.isinf(error) | ~is_best | (np.bincount(visit, is_best)[visit] > 1)


def sources_among(sites: Sites, is_unknown: Mask) -> tuple[str, ...]:
    """The sources of these rows, in order; none if the nugget serves them all."""
    names = sorted(set(_source_names(sites)[is_unknown]))
    if len(names) > MOST_SOURCES:
        raise NetKrigError(
            f"The values are from {len(names):,} sources; the limit is {MOST_SOURCES}. As "
            "SOURCE_FIELD, choose the kind of instrument or method, and not its name or number."
        )
    return tuple(names) if len(names) > 1 or len(sites.error) else ()


def source_numbers(sites: Sites, is_unknown: Mask, sources: tuple[str, ...]) -> Indices:
    """Each row's number among the sources, or their count."""
    number, names = np.full(len(sites), len(sources), np.intp), _source_names(sites)
    for index, source in enumerate(sources):
        number[is_unknown & (names == source)] = index
    return number


def _source_names(sites: Sites) -> AnyArray:
    return sites.instrument if len(sites.instrument) else np.full(len(sites), "", object)
