"""The picture of residual correlograms."""

from __future__ import annotations

from collections.abc import Mapping

from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ..inference.diagnostics import Correlogram
from ..support.palette import BLUE, GREY, ORANGE
from .canvas import graphs, length_unit
from .page import Block, Picture


def correlogram_blocks(found: Mapping[str, Correlogram]) -> list[Block]:
    """A picture of these correlograms side by side, each under its title."""
    found = {title: own for title, own in found.items() if len(own.pairs)}
    if not found:
        return []
    figure, all_axes = graphs(len(found), 3.0, 5.0 * len(found) + 2 * (len(found) == 1))
    low = min(min(own.moran.min(), own.lower.min()) for own in found.values())
    high = max(max(own.moran.max(), own.upper.max()) for own in found.values())
    for axes, (title, own) in zip(all_axes, found.items()):
        unit, symbol = length_unit(own.distance.max())
        x, is_clear = own.distance / unit, own.p_value <= 0.05
        axes.fill_between(x, own.lower, own.upper, color=GREY, alpha=0.25, linewidth=0)
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.plot(x, own.moran, "o-", color=BLUE, markersize=4)
        axes.plot(x[is_clear], own.moran[is_clear], "o", color=ORANGE, markersize=7)
        if x[-1] > 10 * x[0] > 0:
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if x[-1] < 300 * x[0] else (1,)))
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set(title=title, xlabel=f"Distance ({symbol})", ylabel="Moran's I")
        axes.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))
    caption = (
        "The correlogram: how alike residuals are, by distance. Unrelated errors would keep the "
        "whole curve in the grey band 19 times in 20. Orange dots lie outside it."
    )
    return [Picture(figure, caption)]
