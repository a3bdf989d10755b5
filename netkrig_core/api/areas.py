"""The one call that fits a model of areas."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.placing.locating import locate
from ..data.trend import Covariates
from ..network.crs import shapes_of, surface_of
from ..network.surface import Surface
from ..support.arrays import AnyArray
from ..support.errors import NetKrigError, require_choice
from ..support.frames import column_names_in, column_of, named_columns, numbers_in
from ..support.progress import SILENT, Progress
from ..tasks.areas.fit import Budget
from ..tasks.areas.graph import AreaGraph, area_graph, border_lines, placeless
from ..tasks.areas.panel import log_rates, make_panel
from ..tasks.areas.structures import MODELS
from ..tasks.areas.study import AreaStudy, Options, require_size, study_areas


def fit_areas(
    values: ArrayLike,
    areas: Iterable[Any] | None = None,
    *,
    links: ArrayLike | None = None,
    covariates: Covariates = None,
    effort: ArrayLike | None = None,
    surface: Surface | None = None,
    estimation: str = "mcmc",
    compare: Sequence[str] = (),
    level: float = 0.9,
    seed: int = 0,
    progress: Progress = SILENT,
) -> AreaStudy:
    """Fits the graph covariance model, which learns which neighbouring areas are really close.

    Each link between areas has a weight. The weights give a distance between every two areas, and
    the covariance is a Matérn function of that distance (Christensen and Hoff 2022).

    Args:
        values: a row for each replicate and a column for each area, with NaN for a hole; or the
            names of the `areas`' columns, one for each replicate.
        areas: a GeoDataFrame or shapely polygons, which are linked where they touch; or else
            their centres, or nothing. A GeoDataFrame's index names them.
        links: pairs of the areas' row numbers, in place of those that touch.
        covariates: each has a value for every area or for every value; or the names of columns.
        effort: likewise. The values are then counts, and become `log((count + 0.5) / effort)`.
        surface: what the coordinates are on, if they have no CRS.
        estimation: `mcmc`, or the quicker approximation `map`.
        compare: the names of simpler models to score beside it.
        level: the probability that each interval holds.
        seed: for the sampler.
    """
    names = column_names_in(values)
    if names is not None:
        values = [numbers_in(column_of(areas, n), f"The values of '{n}'") for n in names]
    if (own := column_names_in(effort)) is not None:
        effort = np.squeeze([column_of(areas, name) for name in own])
    if (own := column_names_in(covariates)) is not None:
        covariates = {name: column_of(areas, name) for name in own}
    cells = np.atleast_2d(np.ma.array(values, float).filled(np.nan))
    if cells.ndim != 2:
        raise NetKrigError("The values need a row for each replicate, and a column for each area.")
    require_size(cells.shape[1], len(cells), estimation)
    for name in compare:
        require_choice("model", name, tuple(MODELS))

    def by_cell(name: str, given: ArrayLike) -> AnyArray:
        if np.shape(given) not in (cells.shape, cells.shape[1:]):
            raise NetKrigError(f"'{name}' needs one value for each area, or for each cell.")
        return np.broadcast_to(given, cells.shape)

    labels = None
    if hasattr(areas, "to_crs"):
        areas = shapes = shapes_of(areas, surface)
        labels = list(shapes.index) if shapes.index.is_unique else None
        surface = surface_of(shapes, np.asarray(shapes.bounds)[:, :2], surface)
    places = None if areas is None else list(areas)
    graph, drawing = _graph(places, labels, links, cells.shape[1], surface, progress)
    if effort is not None:
        cells = log_rates(cells, by_cell("effort", effort).astype(float))
    columns = {name: by_cell(name, given) for name, given in named_columns(covariates).items()}
    panel = make_panel(graph.centres, names or [str(n) for n in range(len(cells))], cells, columns)
    budget, models = Budget(estimation, seed=seed), ["nsgc", *compare] if compare else []
    options = Options(level=level, has_effort=effort is not None)
    study = study_areas(graph, panel, options, budget, models, progress.part(0.03, 1.0))
    return replace(study, notes=[*graph.notes, *panel.notes, *study.notes], **drawing)


def _graph(
    areas: list[Any] | None,
    labels: list[Any] | None,
    links: ArrayLike | None,
    count: int,
    surface: Surface | None,
    progress: Progress,
) -> tuple[AreaGraph, dict[str, Any]]:
    """With the study's `outlines` and `borders`, if there is a map."""
    polygons = None
    if areas is not None and len(areas) != count:
        raise NetKrigError(f"There are {len(areas):,} areas, but {count:,} columns of values.")
    if areas is None:
        centres = placeless(range(count))
    elif "Polygon" in getattr(areas[0], "geom_type", ""):
        from ..tasks.areas.polygons import Polygons

        polygons = Polygons([shape.wkb for shape in areas])
        centres = locate(polygons.centres(), labels=labels, surface=surface)
        touching = 1 / centres.metres_per_unit
        if links is None:
            links = polygons.neighbours("queen", touching, progress.part(0.0, 0.03)).pairs
    else:
        centres = locate(areas, labels=labels, surface=surface)
    if links is None:
        raise NetKrigError("Without polygons, give the links: pairs of column numbers.")
    pairs = np.asarray(links)
    if pairs.shape[1:] != (2,) or not np.isin(pairs, np.arange(count)).all():
        raise NetKrigError(f"Each link must be a pair of column numbers, from 0 to {count - 1}.")
    graph = area_graph(centres, pairs)
    if not graph.has_places:
        return graph, {}
    if polygons is None:
        return graph, {"borders": border_lines(graph, None)}
    shared = polygons.shared_borders(graph.links, touching, progress.part(0.03, 0.03))
    return graph, {"outlines": polygons.outlines(), "borders": border_lines(graph, shared)}
