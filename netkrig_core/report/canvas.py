"""Figures in one style. Users' own text goes in captions, where any script and symbol is safe."""

from __future__ import annotations

import io

from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure


class Drawing(Figure):
    """A figure that a notebook shows, whether or not pyplot was imported."""

    def _repr_png_(self) -> bytes:
        return as_png(self)


def as_png(figure: Figure) -> bytes:
    """The picture's file, compressed lightly so that it is quick to make."""
    buffer = io.BytesIO()
    FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def panels(columns: int, height: float = 3.6, width: float = 10.0) -> tuple[Figure, list[Axes]]:
    """A figure with one row of panels. Its size is in inches."""
    figure = Drawing(figsize=(width, height), dpi=110, constrained_layout=True)
    return figure, _plain(list(figure.subplots(1, columns, squeeze=False)[0]))


def graphs(columns: int, height: float = 3.6, width: float = 10.0) -> tuple[Figure, list[Axes]]:
    """Panels with only numbers, axis names and titles about them. Fixed margins are then enough,
    and spare drawing each twice more to measure it.
    """
    figure, left, right = Figure(figsize=(width, height), dpi=110), 0.9, 0.12  # inches
    margins = {"left": left / width, "right": 1 - right / width, "bottom": 0.55 / height}
    gap = (left + right) / (width / columns - left - right)
    layout = {**margins, "top": 1 - 0.3 / height, "wspace": gap}
    return figure, _plain(list(figure.subplots(1, columns, squeeze=False, gridspec_kw=layout)[0]))


def grid(count: int, columns: int) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels, in rows of `columns`."""
    rows = -(-count // columns)
    figure = Figure(figsize=(10.0, 2.2 * rows), dpi=110, constrained_layout=True)
    cells = figure.add_gridspec(rows, columns)
    return figure, _plain([figure.add_subplot(cells[index]) for index in range(count)])


def _plain(axes: list[Axes]) -> list[Axes]:
    for panel in axes:
        panel.tick_params(labelsize=9)
        # Otherwise years are drawn as -1, 0 and 1, with "+2.02e3" in the corner.
        panel.ticklabel_format(useOffset=False, scilimits=(-7, 9))
        for side in ("top", "right"):
            panel.spines[side].set_visible(False)
    return axes


def length_unit(longest: float) -> tuple[float, str]:
    """The metres in a unit that suits lengths up to the `longest`, and its symbol."""
    return (1000.0, "km") if longest >= 3000 else (1.0, "m")
