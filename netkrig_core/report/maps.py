"""Maps of lines and points, in metres."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from ..network.graph import Network
from ..network.lines import Lines
from ..network.sites import Sites
from ..support.arrays import Floats, Mask
from ..support.classes import round_step
from ..support.palette import GREY, INK
from .canvas import length_unit, panels

_SHADES = 48
_VERTICES_PER_PATH = 100_000  # Agg refuses much longer paths


def flat(xy: Floats, frame: Sites | Network) -> Floats:
    return frame.surface.flatten(xy, frame.centre)


def map_panels(count: int, extent: Floats) -> tuple[Figure, list[Axes]]:
    """Panels shaped to hold the points `extent`, each with a scale bar."""
    low, high = extent.min(axis=0), extent.max(axis=0)
    margin = 0.04 * max((high - low).max(), 1e-9)
    low, high = low - (margin, 2 * margin), high + margin
    width, height = high - low
    figure, axes = panels(count, float(np.clip(9.5 / count * height / width, 1.5, 6.5)) + 0.9)
    bar = round_step(width / 6)
    unit, symbol = length_unit(3 * bar)
    for panel in axes:
        panel.set(aspect="equal", xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        panel.set_axis_off()
        x, y = low + margin / 2
        panel.plot([x, x + bar], [y, y], color=INK, linewidth=2, solid_capstyle="butt")
        panel.text(x + bar, y, f" {bar / unit:g} {symbol}", fontsize=8, va="center")
    return figure, axes


def line_width(count: int) -> float:
    return float(np.clip(130 / np.sqrt(count), 0.35, 2.2))


def draw_lines(
    axes: Axes, lines: Lines, plane: Floats, chosen: Mask | None = None, **style: object
) -> None:
    """As a few long paths broken by NaN, which is far quicker than one artist per line."""
    counts = np.diff(lines.starts)
    if chosen is not None:
        plane, counts = plane[np.repeat(chosen, counts)], counts[chosen]
    _draw_path(axes, np.insert(plane, np.cumsum(counts), np.nan, axis=0), **style)


def _draw_path(axes: Axes, path: Floats, **style: object) -> None:
    for start in range(0, len(path), _VERTICES_PER_PATH):
        axes.plot(*path[start : start + _VERTICES_PER_PATH + 1].T, **style)
        style.pop("label", None)


def draw_network(axes: Axes, network: Network | None) -> None:
    if network is not None:
        width = min(0.7, line_width(len(network.ends)) / 2)
        draw_lines(axes, network.edges, network.plane, color=GREY, linewidth=width, zorder=1)


def colour_scale(values: Floats, colours: Sequence[str]) -> ScalarMappable:
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.5, 99.5]) if len(finite) else (0.0, 1.0)
    return ScalarMappable(Normalize(low, high), LinearSegmentedColormap.from_list("", colours))


def add_legend(axes: Axes, scale: ScalarMappable, title: str) -> None:
    bar = axes.figure.colorbar(scale, ax=axes, location="bottom", shrink=0.7, aspect=35, pad=0.01)
    bar.ax.tick_params(labelsize=9)
    bar.ax.locator_params(nbins=5)
    axes.set_title(title)


def draw_shaded_lines(
    axes: Axes, lines: Lines, plane: Floats, values: Floats, scale: ScalarMappable, width: float
) -> None:
    shade = np.clip(np.floor(np.asarray(scale.norm(values)) * _SHADES), 0, _SHADES - 1)
    draw_lines(axes, lines, plane, np.isnan(values), color=GREY, linewidth=width / 2)
    path = np.insert(plane, lines.starts[1:], np.nan, axis=0)
    shades = np.repeat(
        np.nan_to_num(shade, nan=_SHADES).astype(np.uint8), np.diff(lines.starts) + 1
    )
    ends = np.cumsum(np.bincount(shades, minlength=_SHADES))[:_SHADES]
    for index, own in enumerate(np.split(path[np.argsort(shades, kind="stable")], ends)[:-1]):
        _draw_path(axes, own, color=scale.cmap((index + 0.5) / _SHADES), linewidth=width)


def point_size(count: int) -> float:
    return float(np.clip(4000 / max(count, 1), 1.0, 30.0))


def label(axes: Axes, place: Floats, text: str) -> None:
    halo = withStroke(linewidth=3, foreground="white")
    axes.annotate(text, place, (4, 4), textcoords="offset points", fontsize=9, path_effects=[halo])


def legend_below(axes: Axes) -> None:
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncol=2, frameon=False, fontsize=8)
