"""The one call that fits a model of areas."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.sites import locate
from ..network.crs import shapes_of, surface_of
from ..network.surface import Surface
from ..support.arrays import AnyArray
from ..support.errors import NetKrigError, require_choice
from ..support.frames import named_columns
from ..support.progress import SILENT, Progress
from ..tasks.areas.fit import Budget
from ..tasks.areas.graph import AreaGraph, area_graph, placeless
from ..tasks.areas.panel import log_rates, make_panel
from ..tasks.areas.structures import MODELS
from ..tasks.areas.study import AreaStudy, Options, require_size, study_areas


def fit_areas(
    values: ArrayLike,
    areas: Iterable[Any] | None = None,
    *,
    links: ArrayLike | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    effort: ArrayLike | None = None,
    surface: Surface | None = None,
    estimation: str = "mcmc",
    compare: Sequence[str] = (),
    level: float = 0.9,
    seed: int = 0,
    progress: Progress = SILENT,
) -> AreaStudy:
    """Fits the graph covariance model to `values`: a row for each replicate, and NaN for a hole.

    `areas` are shapely polygons, which are linked where they touch, or else centres or nothing,
    with `links` as pairs of column numbers. A covariate or `effort` has a value for each area or
    for each cell. `compare` names the simpler models to score beside it.
    """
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

    if hasattr(areas, "to_crs"):
        areas = shapes = shapes_of(areas, surface)
        surface = surface_of(shapes, np.asarray(shapes.bounds)[:, :2], surface)
    graph = _graph(None if areas is None else list(areas), links, cells.shape[1], surface, progress)
    if effort is not None:
        cells = log_rates(cells, by_cell("effort", effort).astype(float))
    columns = {name: by_cell(name, given) for name, given in named_columns(covariates).items()}
    panel = make_panel(graph.centres, [str(n) for n in range(len(cells))], cells, columns)
    budget, names = Budget(estimation, seed=seed), ["nsgc", *compare] if compare else []
    options = Options(level=level, has_effort=effort is not None)
    study = study_areas(graph, panel, options, budget, names, progress.part(0.03, 1.0))
    return replace(study, notes=[*graph.notes, *panel.notes, *study.notes])


def _graph(
    areas: list[Any] | None,
    links: ArrayLike | None,
    count: int,
    surface: Surface | None,
    progress: Progress,
) -> AreaGraph:
    if areas is not None and len(areas) != count:
        raise NetKrigError(f"There are {len(areas):,} areas, but {count:,} columns of values.")
    if areas is None:
        centres = placeless(range(count))
    elif "Polygon" in getattr(areas[0], "geom_type", ""):
        from ..tasks.areas.polygons import Polygons

        polygons = Polygons([shape.wkb for shape in areas])
        centres = locate(polygons.centres(), surface=surface)
        if links is None:
            touching = 1 / centres.metres_per_unit
            links = polygons.neighbours("queen", touching, progress.part(0.0, 0.03)).pairs
    else:
        centres = locate(areas, surface=surface)
    if links is None:
        raise NetKrigError("Without polygons, give the links: pairs of column numbers.")
    pairs = np.asarray(links)
    if pairs.shape[1:] != (2,) or not np.isin(pairs, np.arange(count)).all():
        raise NetKrigError(f"Each link must be a pair of column numbers, from 0 to {count - 1}.")
    return area_graph(centres, pairs)
