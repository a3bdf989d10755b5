"""The mean: an intercept and covariates, numeric or categorical."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Union

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import AnyArray, Floats, Mask
from ..support.errors import NetKrigError
from ..support.frames import column_names_in, named_columns, numbers_in
from ..support.labels import category_names, class_names
from ..support.notes import listing
from .sites import Sites

MOST_CATEGORIES = 200

# By name: floats with NaN for missing, or category names with "" for missing.
Columns = Mapping[str, AnyArray]
# As a user gives them: a mapping or a DataFrame, or the names of columns.
Covariates = Union[Mapping[str, ArrayLike], Sequence[str], None]


def covariates_at(sites: Sites, given: Covariates) -> dict[str, AnyArray]:
    """The covariates of some sites, from a table of them or from the names of their columns."""
    names = column_names_in(given)
    if names is None:
        return as_columns(given, len(sites))
    return as_columns({name: sites.column(name) for name in names}, len(sites))


def as_columns(covariates: Covariates, count: int) -> dict[str, AnyArray]:
    """The covariates of `count` points, each as numbers or as category names."""
    columns = {}
    for name, given in named_columns(covariates).items():
        cells = np.asarray(given)
        if cells.shape != (count,):
            raise NetKrigError(
                f"The covariate '{name}' needs one value for each of {count:,} points."
            )
        if cells.dtype.kind in "biuf" or not any(isinstance(cell, str) for cell in cells):
            numbers = numbers_in(cells, f"The values of the covariate '{name}'")
            columns[name] = np.where(np.isfinite(numbers), numbers, np.nan)
        else:
            columns[name] = category_names(cells)
    return columns


def has_value(column: AnyArray) -> Mask:
    """The cells of a covariate that are not missing."""
    return column != "" if column.dtype == object else np.isfinite(column)


@dataclass(frozen=True, eq=False)
class Trend:
    """Turns covariates into a design matrix, centred and scaled so that units do not matter.

    A categorical covariate has one column for each level after its first.
    """

    levels: Mapping[str, tuple[str, ...] | None]  # None for a numeric covariate
    centre: Floats
    scale: Floats

    @classmethod
    def learn(cls, columns: Columns, count: int) -> Trend:
        levels = {name: _levels(name, column) for name, column in columns.items()}
        raw = _raw_design(levels, columns, count)
        centre, scale = raw.mean(axis=0), raw.std(axis=0)
        centre[0], scale[0] = 0.0, 1.0
        trend = cls(levels, centre, scale)
        if count > len(centre):
            _require_independent(trend.design(columns, count), trend.names)
        return trend

    @property
    def names(self) -> list[str]:
        names = ["(intercept)"]
        for name, levels in self.levels.items():
            names += [name] if levels is None else [f"{name} = {level}" for level in levels[1:]]
        return names

    def design(self, columns: Columns, count: int) -> Floats:
        """Shape (count, p). A row with a missing value or an unseen category holds NaN."""
        absent = [f"'{name}'" for name in self.levels if name not in columns]
        if absent:
            raise NetKrigError(f"The targets need the model's covariates {listing(absent)}.")
        return (_raw_design(self.levels, columns, count) - self.centre) / self.scale

    def to_own_units(self) -> Floats:
        """The matrix that turns coefficients of the design into those of the raw covariates."""
        matrix = np.diag(1 / self.scale)
        matrix[0] -= self.centre / self.scale
        return matrix


def _levels(name: str, column: AnyArray) -> tuple[str, ...] | None:
    distinct = np.unique(column)
    if len(distinct) == 1:
        raise NetKrigError(
            f"The covariate '{name}' has one value, {distinct[0]}, at every point. Leave it out."
        )
    if column.dtype != object:
        return None
    if len(distinct) > MOST_CATEGORIES:
        raise NetKrigError(
            f"The covariate '{name}' has {len(distinct):,} categories; the limit is "
            f"{MOST_CATEGORIES}. Group them, or leave it out."
        )
    return tuple(distinct.tolist())


def _raw_design(
    levels: Mapping[str, tuple[str, ...] | None], columns: Columns, count: int
) -> Floats:
    parts = [np.ones((count, 1))]
    for name, known in levels.items():
        column = columns[name]
        if known is None:
            if column.dtype == object:
                raise NetKrigError(
                    f"The covariate '{name}' holds numbers at the observations but text at the "
                    f"targets, such as '{max(column, key=len)}'."
                )
            parts.append(column[:, None])
        else:
            position = {level: index for index, level in enumerate(known)}
            indicators = np.vstack([np.eye(len(known)), np.full(len(known), np.nan)])[:, 1:]
            names = column if column.dtype == object else category_names(column)
            by_class, others = dict(zip(class_names(known), range(len(known)))), list(set(names))
            for other, own in zip(others, class_names(others)):
                position.setdefault(other, by_class.get(own, -1))
            parts.append(indicators[[position[cell] for cell in names]])
    return np.hstack(parts)


def _require_independent(design: Floats, names: Sequence[str]) -> None:
    _, strengths, directions = np.linalg.svd(design, full_matrices=False)
    if strengths[-1] < 1e-6 * strengths[0]:
        involved = [f"'{name}'" for name, v in zip(names, directions[-1]) if abs(v) > 1e-3]
        raise NetKrigError(
            f"The covariates {listing(involved)} are collinear: one follows from the others. "
            "Leave one of them out."
        )
