"""The rows that a model is fitted to."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..likelihoods.families import Family
from ..likelihoods.links import Transform
from ..network.sites import Sites
from ..solvers.replicates import Layout, layout_of
from ..support.arrays import Floats, Indices, Mask
from ..support.errors import NetKrigError
from ..support.notes import Note, counted, figure, warning
from .suspects import suspect_values
from .trend import Columns, Trend, as_columns, has_value


@dataclass(frozen=True, eq=False)
class Observations:
    """The complete rows; `rows` gives their positions in what was offered.

    `values` are on the scale that the model is normal on, and `measured` as they were given.
    """

    sites: Sites
    values: Floats
    covariates: Columns
    trend: Trend
    rows: Indices
    notes: tuple[Note, ...]
    measured: Floats
    response: Transform

    def __len__(self) -> int:
        return len(self.values)

    def take(self, rows: Mask) -> Observations:
        covariates = {name: column[rows] for name, column in self.covariates.items()}
        return observe(
            self.sites.take(rows), self.measured[rows], covariates, response=self.response
        )

    @property
    def effort(self) -> Floats:
        return self.sites.effort if len(self.sites.effort) else np.ones(len(self))

    @property
    def shown(self) -> Floats:
        """The measured values, with successes as proportions."""
        return self.measured / self.effort if self.response.name == "binomial" else self.measured

    @cached_property
    def layout(self) -> Layout | None:
        return layout_of(self.sites) if len(self.sites.replicate) else None

    @property
    def places(self) -> Sites:
        """The sites that components are bound to."""
        return self.sites if self.layout is None else self.layout.places

    @cached_property
    def design(self) -> Floats:
        return self.trend.design(self.covariates, len(self))

    @cached_property
    def level(self) -> float:
        """Taken off the values before any algebra, so that values near 1e9 keep their digits."""
        return float(self.values.mean())

    @cached_property
    def columns(self) -> Floats:
        """The centred values, then the design: all that a solver is applied to."""
        return np.column_stack([self.values - self.level, self.design])

    @cached_property
    def residuals(self) -> Floats:
        """From ordinary least squares."""
        centred = self.values - self.level
        return centred - self.design @ np.linalg.lstsq(self.design, centred, rcond=None)[0]


def observe(
    sites: Sites,
    values: ArrayLike,
    covariates: Mapping[str, ArrayLike] | None = None,
    *,
    response: Transform | None = None,
    fewest: int = 5,
) -> Observations:
    """Leaves out rows with a missing value, and refuses data that no model could be fitted to."""
    numbers = np.asarray(values, float)
    if numbers.shape != (len(sites),):
        raise NetKrigError(f"There are {len(sites):,} points but {numbers.size:,} values.")
    columns = as_columns(covariates, len(sites))
    keep, notes = np.ones(len(sites), bool), []
    needed = {"no value": numbers, **{f"no '{name}'": cells for name, cells in columns.items()}}
    names = {
        "no group": sites.group,
        "no replicate": sites.replicate,
        "no effort or trials": sites.effort,
    }
    needed.update({lack: column for lack, column in names.items() if len(column)})
    for lack, column in needed.items():
        lacking = keep & ~has_value(column)
        if lacking.any():
            text = f"Left out {counted(lacking.sum(), 'point')} with {lack}."
            notes.append(warning(text, sites.labels[lacking]))
        keep &= ~lacking
    rows = np.flatnonzero(keep)
    _require_enough(len(rows), fewest, notes)
    columns = {name: column[rows] for name, column in columns.items()}
    trend = Trend.learn(columns, len(rows))
    _require_enough(len(rows), fewest + len(trend.names) - 1, notes)
    response, measured = response or Transform(), numbers[rows]
    if isinstance(response, Family):
        normal = response.rough_link(
            measured, sites.effort[rows] if len(sites.effort) else np.ones(len(rows))
        )
    elif len(sites.effort):
        raise NetKrigError("An effort or a number of trials needs a count or binomial family.")
    else:
        normal = response.forward(measured)
    judged = measured if isinstance(response, Family) else normal
    notes += suspect_values(judged, measured, columns, sites.labels[rows])
    data = Observations(
        sites.take(rows), normal, columns, trend, rows, tuple(notes), measured, response
    )
    _require_variation(data)
    return data


def _require_enough(count: int, needed: int, notes: list[Note]) -> None:
    if count < needed:
        reasons = "".join(f" {note.text}" for note in notes)
        raise NetKrigError(
            f"Too few points: {count} have a usable value, and this model needs at least "
            f"{needed}.{reasons}"
        )


def _require_variation(data: Observations) -> None:
    spread, size = np.ptp(data.values), np.abs(data.values).max()
    if spread <= 1e-14 * size:
        raise NetKrigError(
            f"Every point has the same value, {figure(data.measured[0])}, so there is no variation "
            "to model. Check that the right field is chosen."
        )
    if not 1e-100 < spread < 1e100:
        raise NetKrigError(
            f"The values span {spread:.3g}, which is too extreme to square. Rescale them, or "
            "empty the cells that hold a no-data code."
        )
    if not isinstance(data.response, Family) and np.abs(data.residuals).max() <= 1e-10 * spread:
        raise NetKrigError(
            "The covariates give the values exactly, so nothing is left to model. Check that the "
            "measured field is not among them."
        )
