"""The pictures of a positive-definiteness check."""

from __future__ import annotations

from itertools import cycle

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from ..covariance.kernels import KERNELS
from ..support.arrays import Floats
from ..support.palette import BLUE, DIVERGING, GREY, INK, ORANGE, SERIES
from ..tasks.validity.check import Check
from ..tasks.validity.verdict import Verdict
from . import maps
from .canvas import length_unit, panels

KERNEL_COLOURS = dict(zip(KERNELS, cycle(SERIES)))


def eigenvalue_plot(check: Check) -> Figure:
    """Each kernel's smallest eigenvalue against its range."""
    figure, (axes,) = panels(1, 4.2)
    unit, symbol = length_unit(check.distances[np.isfinite(check.distances)].max())
    for scan in check.scans:
        colour = KERNEL_COLOURS[scan.candidate.kernel]
        ranges, values = scan.ranges, scan.min_eigen
        if scan.limit is not None:
            place = np.searchsorted(ranges, scan.limit)
            ranges, values = np.insert(ranges, place, scan.limit), np.insert(values, place, 0)
            axes.plot(scan.limit / unit, 0, "o", color=colour, zorder=3)
        axes.plot(ranges / unit, values, color=colour, label=scan.candidate.title)
    axes.set_yscale("symlog", linthresh=0.01)
    lowest = min(axes.get_ylim()[0], -0.01)
    axes.axhspan(lowest, 0, color=ORANGE, alpha=0.07, linewidth=0)
    axes.set(xscale="log", ylim=(lowest, 1.3), xlabel=f"Range ({symbol})")
    axes.set_ylabel("Smallest eigenvalue")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.legend(frameon=False, fontsize=9, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def distance_plot(check: Check, straight: Floats) -> Figure:
    """Ver Hoef (2018), Figure 6."""
    pairs = np.triu(np.isfinite(check.distances), 1)
    unit, symbol = length_unit(check.distances[pairs].max())
    figure, (axes,) = panels(1, 4.0, 5.5)
    x, y = straight[pairs] / unit, check.distances[pairs] / unit
    opacity = float(np.clip(2000 / len(x), 0.03, 0.8))
    axes.plot(x, y, ".", color=BLUE, alpha=opacity, markersize=4, markeredgewidth=0)
    axes.plot([0, x.max()], [0, x.max()], color=GREY)
    axes.set(xlabel=f"Straight-line distance ({symbol})", ylabel=f"This distance ({symbol})")
    return figure


def failure_map(check: Check, verdict: Verdict) -> Figure:
    """Maps of where a model fails, among the sites and at the targets."""
    sites, targets = check.sites.take(verdict.rows), check.targets
    places = maps.flat(sites.xy, sites)
    others = places[:0] if targets is None else maps.flat(targets.xy, sites)
    figure, (left, right) = maps.map_panels(2, np.vstack([places, others]))
    weights = verdict.weights
    largest = max(np.abs(weights).max(), 1e-12)
    order = np.argsort(np.abs(weights))
    size = maps.point_size(len(sites))
    left.scatter(
        *places[order].T,
        0.3 * size + 90 * np.abs(weights[order]) / largest,
        weights[order] / largest,
        cmap=LinearSegmentedColormap.from_list("", DIVERGING),
        vmin=-1,
        vmax=1,
        edgecolors=INK,
        linewidths=0.3,
        zorder=2,
    )
    left.set_title("Sites that carry the negative eigenvalue")
    right.scatter(*places.T, 0.3 * size, INK, linewidths=0, zorder=2, label="Site")
    negative = places[verdict.loo_variances[verdict.rows] < 0]
    right.scatter(*negative.T, size, ORANGE, zorder=3, label="Negative when left out")
    if verdict.target_variances is not None:
        failed = others[verdict.target_variances < 0]
        right.scatter(*failed.T, size, BLUE, marker="x", zorder=3, label="Negative at a target")
    right.set_title("Negative variances")
    maps.legend_below(right)
    for axes in (left, right):
        maps.draw_network(axes, sites.network)
    return figure
