"""Repeated observations of areas, with holes, and a user's tables matched to the areas."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data.observations import observe
from ...data.sites import Sites
from ...data.suspects import suspect_covariates
from ...data.tables.sheet import Sheet
from ...data.trend import Trend, as_columns
from ...support.arrays import AnyArray, Floats, Indices, Mask
from ...support.errors import NetKrigError
from ...support.labels import natural_order, rows_with_ids
from ...support.notes import Note, counted, figure, listing, warning

_LINK_COLUMNS = (("origin", "target"), ("from", "to"), ("source", "target"))


@dataclass(frozen=True, eq=False)
class Panel:
    """`values` is (replicates, areas) and `design` (replicates, areas, p), both standardised.

    The data's own values are `level + unit * values`. Holes are NaN. Where a covariate is
    missing, `predictable` is false and the design is zero.
    """

    replicates: Sequence[str]
    values: Floats
    design: Floats
    predictable: Mask
    trend: Trend
    level: float
    unit: float
    notes: tuple[Note, ...]
    level_root: Floats  # of the prior covariance of the areas' lasting levels, or with no columns
    spans: Mapping[str, Floats]  # the least and the most of each numeric covariate

    def in_own_units(self, coefficients: Floats) -> Floats:
        """Rows of the design's coefficients, as those of the raw covariates."""
        own = self.unit * coefficients @ self.trend.to_own_units().T
        own[:, 0] += self.level
        return own


def log_rates(counts: Floats, effort: Floats) -> Floats:
    """`log((x + 0.5) / effort)`; a hole where there was no effort."""
    for name, numbers in (("count", counts), ("effort", effort)):
        if (numbers < 0).any():
            raise NetKrigError(
                f"With an effort the values are counts, and a {name} of "
                f"{figure(np.nanmin(numbers))} is below zero. Empty the cells that hold no data."
            )
    return np.log((counts + 0.5) / np.where(effort > 0, effort, np.nan))


def make_panel(
    centres: Sites, replicates: Sequence[str], values: Floats, covariates: Mapping[str, AnyArray]
) -> Panel:
    """`values` and each covariate have shape (replicates, areas)."""
    columns = as_columns({name: cells.ravel() for name, cells in covariates.items()}, values.size)
    area = np.tile(np.arange(len(centres)), len(replicates))
    cells = centres.take(area)
    if len(replicates) > 1:
        names = np.repeat(np.array([f" in {name}" for name in replicates], object), len(centres))
        cells = replace(cells, labels=cells.labels + names)
    data = observe(cells, values.ravel(), columns)
    design = data.trend.design(columns, values.size)
    predictable = np.isfinite(design).all(axis=1)
    centred, residuals = np.full((2, values.size), np.nan)
    centred[data.rows], residuals[data.rows] = data.values - data.level, data.residuals
    seen = np.isfinite(centred).reshape(values.shape)
    residuals = residuals.reshape(values.shape)
    means = np.nansum(residuals, axis=1) / np.maximum(seen.sum(axis=1), 1)
    unit = float(np.sqrt(np.nanmean((residuals - means[:, None]) ** 2)))
    if not unit > 1e-9 * np.ptp(data.values):
        raise NetKrigError(
            "Within each replicate all areas have the same value, so there is no spatial "
            "variation to model. Check the fields that were chosen."
        )
    notes = [Note(f"There are {len(data):,} values, in {counted(len(replicates), 'replicate')}.")]
    notes += [*data.suspects, *suspect_covariates(data.covariates, data.sites.labels)]
    if (holes := ~seen.ravel() & predictable).any():
        notes.append(warning(f"Missing values, which the model fills in: {holes.sum():,}."))
    if not predictable.all():
        lost = np.count_nonzero(np.isfinite(values).ravel() & ~predictable)
        text = f"No prediction in {counted((~predictable).sum(), 'cell')} with a missing covariate"
        text += f", and {counted(lost, 'value')} there left out." if lost else "."
        notes.append(warning(text, np.unique(centres.labels[area[~predictable]])))
    if not seen.any(axis=0).all():
        notes.append(warning("Some areas have no value at all.", centres.labels[~seen.any(axis=0)]))
    if not seen.any(axis=1).all():
        empty = np.array(replicates, object)[~seen.any(axis=1)]
        notes.append(warning("Some replicates have no value at all.", empty))
    return Panel(
        replicates=replicates,
        values=centred.reshape(values.shape) / unit,
        design=np.where(predictable[:, None], design, 0.0).reshape(*values.shape, -1),
        predictable=predictable.reshape(values.shape),
        trend=data.trend,
        level=data.level,
        unit=unit,
        notes=tuple(notes),
        level_root=np.empty((len(centres), 0)),
        spans={n: np.quantile(c, [0, 1]) for n, c in data.covariates.items() if c.dtype != object},
    )


@dataclass(frozen=True, eq=False)
class Cells:
    """Where each usable row of a long table goes in a (replicates, areas) array."""

    replicates: list[str]
    shape: tuple[int, int]
    rows: Indices
    cell: Indices
    notes: list[Note]

    def spread(self, column: AnyArray) -> AnyArray:
        wide = np.full(self.shape, None if column.dtype == object else np.nan, column.dtype)
        wide.flat[self.cell] = column[self.rows]
        return wide


def _area_rows(ids: AnyArray, labels: AnyArray, where: str) -> Indices:
    """-1 for an id that no area has."""
    rows = rows_with_ids(ids, labels.tolist())
    if (rows < 0).all():
        raise NetKrigError(
            f"{where} holds {listing(list(dict.fromkeys(ids)))}, but the areas' ids are "
            f"{listing(labels.tolist())}. Choose id fields that match."
        )
    return rows


def long_cells(sheet: Sheet, id_field: str, replicate_field: str, labels: AnyArray) -> Cells:
    """Which area and replicate each row of a long table belongs to."""
    ids = sheet.labels(id_field)
    area = _area_rows(ids, labels, sheet.where(id_field))
    names = sheet.labels(replicate_field) if replicate_field else np.full(len(sheet), "1", object)
    notes = []
    for lacking, what in ((area < 0, "whose id no area has"), (names == "", "with no replicate")):
        if lacking.any():
            text = f"Left out {counted(lacking.sum(), 'table row')} {what}."
            notes.append(warning(text, dict.fromkeys(name or "(empty)" for name in ids[lacking])))
    rows = np.flatnonzero((area >= 0) & (names != ""))
    replicates = in_natural_order(names[rows])
    position = {name: index for index, name in enumerate(replicates)}
    cell = np.array([position[name] for name in names[rows]], np.intp) * len(labels) + area[rows]
    _, first, counts = np.unique(cell, return_index=True, return_counts=True)
    if (counts > 1).any():
        repeats = [f"'{ids[row]}' in replicate '{names[row]}'" for row in rows[first[counts > 1]]]
        advice = "Keep one row for each." if replicate_field else "Choose the replicate field."
        raise NetKrigError(f"{sheet.title} repeats {listing(repeats)}. {advice}")
    return Cells(replicates, (len(replicates), len(labels)), rows, cell, notes)


def link_ids(sheet: Sheet, labels: AnyArray) -> AnyArray:
    """From columns named origin and target (or from and to), or else the first two. A heading that
    is among the known `labels`, or is an id in another row, shows that there is no header.
    """
    named = [pair for pair in _LINK_COLUMNS if all(map(sheet.has_field, pair))]
    columns = named[0] if named else sheet.header[:2]
    ids = np.column_stack([sheet.labels(name) for name in columns])
    has_no_header = not named and not {*labels, *ids.ravel()}.isdisjoint(columns)
    return np.vstack([np.array(columns, object), ids]) if has_no_header else ids


def in_natural_order(names: Iterable[str]) -> list[str]:
    """The distinct names that are not empty, with `2` before `10`."""
    return sorted(set(names) - {""}, key=natural_order)


def link_pairs(sheet: Sheet, labels: AnyArray) -> tuple[Indices, list[Note]]:
    """A table of links as pairs of areas' numbers, without those to unknown ids."""
    ids = link_ids(sheet, labels)
    pairs = _area_rows(ids.ravel(), labels, sheet.title).reshape(-1, 2)
    known = (pairs >= 0).all(axis=1)
    text = f"Left out {counted((~known).sum(), 'link')} to ids that no area has."
    unknown = dict.fromkeys(name or "(empty)" for name in ids[pairs < 0])
    return pairs[known], [warning(text, unknown)] if unknown else []
