"""The pictures of a graph covariance report."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from scipy.linalg import orthogonal_procrustes
from scipy.sparse.csgraph import dijkstra

from ..covariance.eigenmaps import classical_scaling
from ..network.lines import Lines, as_lines
from ..support.arrays import Floats
from ..support.palette import BLUE, BORDER_CLASSES, INK, SERIES
from ..tasks.areas.study import AreaStudy
from . import maps
from .canvas import length_unit, panels

_SHOWN_PAIRS = 150


def _draw_classes(axes: Axes, study: AreaStudy, lines: Lines, plane: Floats) -> None:
    starts = [start for start, *_ in BORDER_CLASSES]
    rank = np.searchsorted(starts, study.summary.links.stretch.value[lines.feature]) - 1
    width = float(np.clip(40 / np.sqrt(len(study.graph.links)), 0.8, 2.5))
    for index, (_, name, colour, size) in enumerate(BORDER_CLASSES):
        # Corridors are white on a map of values, but a page is white itself.
        style = {"color": colour if index else BLUE, "linewidth": width * max(size, 0.35)}
        axes.plot([], [], label=name, **style)
        maps.draw_lines(
            axes, lines, plane, rank == index, solid_capstyle="round", zorder=2 + size, **style
        )
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncol=4, frameon=False, fontsize=9)


def border_map(study: AreaStudy, borders: Lines) -> Figure:
    """The areas, with the borders that act as barriers."""
    centres, rings = study.graph.centres, as_lines(study.outlines)
    places, plane = maps.flat(centres.xy, centres), maps.flat(rings.xy, centres)
    figure, (axes,) = maps.map_panels(1, np.vstack([places, plane]))
    if len(rings):
        axes.add_collection(PolyCollection(np.split(plane, rings.starts[1:-1]), color="#eef0f2"))
    else:
        axes.scatter(*places.T, maps.point_size(len(places)) / 4, INK, linewidths=0)
    _draw_classes(axes, study, borders, maps.flat(borders.xy, centres))
    return figure


def embedding_plot(study: AreaStudy) -> tuple[Figure, float]:
    """The largest group, turned to match the map, and the share of its spread that is shown."""
    graph = study.graph
    members = np.flatnonzero(graph.group == np.bincount(graph.group).argmax())
    points, strengths = classical_scaling(
        study.summary.distances.value[np.ix_(members, members)] ** 2
    )
    plane = np.pad(points, ((0, 0), (0, 2)))[:, :2]
    if graph.has_places:
        ground = maps.flat(graph.centres.xy[members], graph.centres)
        plane = plane @ orthogonal_procrustes(plane, ground - ground.mean(axis=0))[0]
    places = np.full((len(graph), 2), np.nan)
    places[members] = plane
    figure, (axes,) = panels(1, 5.0)
    links = as_lines(places[graph.links])
    _draw_classes(axes, study, links, links.xy)
    axes.scatter(*plane.T, maps.point_size(len(plane)) / 3, INK, linewidths=0, zorder=6)
    axes.set_aspect("equal")
    axes.set_axis_off()
    return figure, float(strengths[:2].sum() / strengths.sum())


def pair_plot(study: AreaStudy) -> Figure:
    """A sample of the pairs of areas: their fitted distances against plain ones."""
    graph, found, rng = study.graph, study.summary.scaled, np.random.default_rng(0)
    pairs = np.argwhere(np.triu(np.isfinite(found.value), 1))
    i, j = pairs[rng.permutation(len(pairs))[:_SHOWN_PAIRS]].T
    if graph.has_places:
        apart = np.linalg.norm(graph.centres.space[i] - graph.centres.space[j], axis=1)
        unit, symbol = length_unit(apart.max())
        apart, title = apart / unit, f"Distance between centres ({symbol})"
    else:
        steps = dijkstra(graph.as_matrix(np.ones(len(graph.links))), indices=i, unweighted=True)
        apart, title = steps[np.arange(len(j)), j] + rng.uniform(-0.3, 0.3, len(j)), "Links apart"
    figure, (axes,) = panels(1)
    axes.vlines(apart, found.lower[i, j], found.upper[i, j], color=BLUE, linewidth=0.8, alpha=0.6)
    axes.scatter(apart, found.value[i, j], 8, INK, zorder=3)
    axes.set(
        xlabel=title, ylabel="Intrinsic distance, over the largest", xlim=(0, None), ylim=(0, None)
    )
    return figure


def trace_plot(study: AreaStudy) -> Figure:
    """The chains' draws of the range, the variance and the spatial share."""
    fit = study.fit
    own = fit.posterior.structure.size
    chains = fit.draws.reshape(study.budget.chains, -1, fit.draws.shape[1])
    figure, axes = panels(3, 2.4)
    for offset, (panel, title) in enumerate(
        zip(axes, ("Shortness of range", "Variance", "Spatial share"))
    ):
        for index, chain in enumerate(chains):
            colour = SERIES[index % len(SERIES)]
            panel.plot(chain[:, own - 1 + offset], color=colour, linewidth=0.4, alpha=0.7)
        panel.set(title=title, xlabel="Draw", ylabel="Score in the prior" if offset == 0 else "")
    return figure
