"""The pictures of a graph covariance report."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from scipy.linalg import orthogonal_procrustes

from ..areal.study import AreaStudy
from ..covariance.scaling import classical_scaling
from ..network.lines import as_lines
from ..support.arrays import Floats
from ..support.palette import DIVERGING, GREY, INK, SERIES
from . import maps
from .canvas import panels


def _draw_links(axes: Axes, study: AreaStudy, places: Floats) -> None:
    z = study.summary.z
    scale = maps.colour_scale(z, DIVERGING)
    reach = max(np.percentile(np.abs(z), 98), 1e-6)
    scale.set_norm(Normalize(-reach, reach))
    order = np.argsort(np.abs(z))
    width = np.clip(30 / np.sqrt(len(z)), 0.5, 2.5) * (
        0.8 + np.minimum(np.abs(z[order]) / reach, 1)
    )
    segments = places[study.graph.links[order]]
    axes.add_collection(LineCollection(segments, colors=scale.to_rgba(z[order]), linewidths=width))
    axes.scatter(*places.T, maps.point_size(len(places)) / 4, INK, linewidths=0, zorder=3)
    maps.add_legend(axes, scale, "")


def link_map(study: AreaStudy, outlines: Sequence[Floats]) -> Figure:
    centres, borders = study.graph.centres, as_lines(outlines)
    places, plane = maps.flat(centres.xy, centres), maps.flat(borders.xy, centres)
    figure, (axes,) = maps.map_panels(1, np.vstack([places, plane]))
    maps.draw_lines(axes, borders, plane, color=GREY, linewidth=0.5, zorder=0)
    _draw_links(axes, study, places)
    axes.set_title("Deformation z: barriers in blue, corridors in red")
    return figure


def embedding_plot(study: AreaStudy) -> tuple[Figure, float]:
    """The largest group, turned to match the map, and the share of its spread that is shown."""
    graph = study.graph
    members = np.flatnonzero(graph.group == np.bincount(graph.group).argmax())
    points, strengths = classical_scaling(study.summary.distances[np.ix_(members, members)] ** 2)
    plane = np.pad(points, ((0, 0), (0, 2)))[:, :2]
    ground = maps.flat(graph.centres.xy[members], graph.centres)
    places = np.full((len(graph), 2), np.nan)
    places[members] = plane @ orthogonal_procrustes(plane, ground - ground.mean(axis=0))[0]
    figure, (axes,) = panels(1, 5.0)
    _draw_links(axes, study, places)
    axes.set_aspect("equal")
    axes.set_axis_off()
    return figure, float(strengths[:2].sum() / strengths.sum())


def trace_plot(study: AreaStudy) -> Figure:
    fit = study.fit
    own = fit.posterior.structure.size
    chains = fit.draws.reshape(study.budget.chains, -1, fit.draws.shape[1])
    figure, axes = panels(3, 2.4)
    for offset, (panel, title) in enumerate(zip(axes, ("Log range", "Log sill", "Log nugget"))):
        for index, chain in enumerate(chains):
            colour = SERIES[index % len(SERIES)]
            panel.plot(chain[:, own - 1 + offset], color=colour, linewidth=0.4, alpha=0.7)
        panel.set(title=title, xlabel="Draw")
    return figure
