"""Maps of lines, points and flow, in metres."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, Normalize, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from ..data.sites import Sites
from ..network.lines import Lines
from ..network.network import Network
from ..network.streams.notes import turned_edges
from ..support.arrays import Floats, Indices, Mask
from ..support.palette import BLUE, DIVERGING, FAINT, GREY, INK, ORANGE, ramp, widths
from ..support.round_numbers import class_breaks, round_step
from .canvas import length_unit, panels
from .page import Block, Picture

_VERTICES_PER_PATH = 100_000  # Agg refuses much longer paths
_WIDTHS, _PALE = 8, "#f3e58a"


def flat(xy: Floats, frame: Sites | Network) -> Floats:
    """Map coordinates as metres, in the flat projection of these sites or this network."""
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
    """A width in points that suits a map of so many lines."""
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


def draw_cells(
    axes: Axes, centres: Sites, size: tuple[float, float], frame: Sites, colours: Floats
) -> None:
    """Fills a grid's cells, whose `size` is in map units."""
    corners = centres.xy[:, None] + np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2 * size
    shapes = flat(corners.reshape(-1, 2), frame).reshape(corners.shape)
    axes.add_collection(PolyCollection(shapes, facecolors=colours, linewidths=0, antialiased=False))


def draw_network(axes: Axes, network: Network | None) -> None:
    """Draws the lines in grey, beneath all else."""
    if network is not None:
        width = min(0.7, line_width(len(network.ends)) / 2)
        draw_lines(axes, network.edges, network.plane, color=GREY, linewidth=width, zorder=1)


def colour_scale(values: Floats, colours: Sequence[str]) -> ScalarMappable:
    """A continuous scale over all but the most extreme values."""
    finite = values[np.isfinite(values)]
    low, high = np.percentile(finite, [0.5, 99.5]) if len(finite) else (0.0, 1.0)
    return ScalarMappable(Normalize(low, high), LinearSegmentedColormap.from_list("", colours))


def add_legend(axes: Axes, scale: ScalarMappable, title: str) -> None:
    """Adds a bar of colours below a map, and a title above it."""
    bar = axes.figure.colorbar(scale, ax=axes, location="bottom", shrink=0.7, aspect=35, pad=0.01)
    bar.ax.tick_params(labelsize=9)
    bar.ax.locator_params(nbins=5)
    axes.set_title(title)


class Classes:
    """The classes and colours of a result's own layer. `among` marks the values that set them."""

    def __init__(self, values: Floats, colours: Sequence[str], among: Mask | None = None) -> None:
        self._inner = class_breaks(values, centred=colours is DIVERGING, among=among)[0][1:-1]
        self._colours = ramp(colours, len(self._inner) + 1)

    def colours_of(self, values: Floats, is_faint: Mask | bool = False) -> Floats:
        colours = to_rgba_array([*self._colours, GREY])[self._rank(values)]
        colours[:, 3] = np.where(is_faint, FAINT, 1.0)
        return colours

    def add_legend(self, axes: Axes, title: str) -> None:
        scale = ScalarMappable(Normalize(0, len(self._colours)), ListedColormap(self._colours))
        bar = axes.figure.colorbar(scale, ax=axes, location="bottom", aspect=45, pad=0.01)
        texts = [f"{value:,.12g}" for value in self._inner]
        bar.set_ticks(np.arange(len(texts)) + 1)
        bar.set_ticklabels(texts)
        bar.ax.tick_params(labelsize=8, labelrotation=30 * (len("".join(texts)) > 45))
        axes.set_title(title)

    def draw(
        self,
        axes: Axes,
        lines: Lines,
        plane: Floats,
        values: Floats,
        is_faint: Mask | bool = False,
        *,
        widens: bool = False,
    ) -> None:
        """Higher classes lie on top."""
        rank, count = self._rank(values), len(self._colours)
        sizes = line_width(len(lines)) * np.append(np.power(widths(count), widens), 0.5)
        looks = 2 * rank + is_faint
        for look in np.unique(looks):
            own, opacity = look // 2, FAINT if look % 2 else 1.0
            style = {"color": [*self._colours, GREY][own], "linewidth": sizes[own]}
            draw_lines(axes, lines, plane, looks == look, alpha=opacity, **style)

    def _rank(self, values: Floats) -> Indices:
        """One past the last for NaN."""
        return np.where(np.isnan(values), len(self._colours), np.searchsorted(self._inner, values))


def point_size(count: int) -> float:
    """A marker's area that suits a map of so many points."""
    return float(np.clip(4000 / max(count, 1), 1.0, 30.0))


def label(axes: Axes, place: Floats, text: str) -> None:
    """Writes text beside a place, with a white halo."""
    halo = withStroke(linewidth=3, foreground="white")
    axes.annotate(
        text, place, (4, 4), textcoords="offset points", fontsize=9, path_effects=[halo], zorder=10
    )


def legend_below(axes: Axes) -> None:
    """Adds the legend of a map's labelled marks below it."""
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncol=2, frameon=False, fontsize=8)


def flow_blocks(network: Network | None) -> list[Block]:
    """A map of the flow as it was worked out, if the lines are streams."""
    if network is None or not network.are_streams:
        return []
    streams, (picture, (axes,)) = network.streams, map_panels(1, network.plane)
    drained, is_turned = streams.length_above + network.length, turned_edges(streams)
    grade = np.minimum(np.sqrt(drained / drained.max()) * _WIDTHS // 1, _WIDTHS - 1)
    thinnest = line_width(len(grade)) / 3
    for chosen, colour, label, added in (
        (streams.direction.is_unsure, _PALE, "In doubt", 5.0),
        (~is_turned, BLUE, "As given", 0.0),
        (is_turned, ORANGE, "Turned", 0.0),
    ):
        for rank, step in enumerate(np.unique(grade[chosen])):
            style = {"color": colour, "linewidth": thinnest + 0.5 * step + added}
            style["label"] = "_" if rank else label
            draw_lines(axes, network.edges, network.plane, chosen & (grade == step), **style)
    last = np.flatnonzero(streams.is_last)
    mouths = network.plane_at(last, network.length[last] * ~streams.runs_back[last])
    size = 1.5 * point_size(len(last))
    axes.scatter(*mouths.T, size, INK, marker="v", label="Outlet", zorder=3)
    legend_below(axes)
    caption = (
        "Lines widen with the length of stream above them. If an outlet is in the wrong place, "
        "mark the true ones under 'Rivers: outlets'."
    )
    return [Picture(picture, caption)]
