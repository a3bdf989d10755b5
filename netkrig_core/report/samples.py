"""The report of how an agency's table was read, and what was made of it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..support.notes import Finding, Note, counted, figure
from ..support.palette import BLUE, ORANGE
from ..tasks.samples.layout import Layout
from ..tasks.samples.prepare import Samples, Variable
from .canvas import graphs
from .page import Block, Picture, Report, Section, Table, render

_MOST_DRAWN, _ABREAST, _BARS, _WIDE_SPAN = 12, 3, 20, 100.0


def samples_report(
    samples: Samples, layout: Layout, subtitle: str, notes: Sequence[Note]
) -> Report:
    """Lists each parameter with its unit and range, and each column with what it was taken for."""
    header = [
        "Parameter",
        "Field",
        "Unit",
        "Stations",
        "Values",
        "Limits",
        "Least",
        "Median",
        "Most",
    ]
    rows = [_row(samples, variable) for variable in samples.variables]
    fullest = sorted(samples.variables, key=lambda own: -np.count_nonzero(own.count))[:_MOST_DRAWN]
    pictures = [_histograms(fullest[n : n + _ABREAST]) for n in range(0, len(fullest), _ABREAST)]
    stations = counted(len(np.unique(samples.station)), "station")
    text = (
        f"The table gave {counted(len(samples.variables), 'parameter')} at {stations}, in "
        f"{counted(len(samples.station), 'row')}. To map one, choose its field as the measured "
        "value in 'Map a measured value'."
    )
    first_screen: list[Block] = [Finding(text), Table(header, rows, range(3, len(header)))]
    sections = [
        Section("The values", pictures),
        Section("How the table was read", [Table(["Taken for the", "Column"], layout.roles)]),
    ]
    return render("Prepared samples", subtitle, first_screen, sections, notes)


def _row(samples: Samples, variable: Variable) -> list[str]:
    known = np.flatnonzero(variable.count)
    order = known[np.lexsort((variable.side[known], variable.value[known]))]
    counts = len(np.unique(samples.station[known])), len(known), np.count_nonzero(variable.side)
    spread = [
        variable.sign(row) + figure(variable.value[row]) for row in order[[0, len(order) // 2, -1]]
    ]
    return [variable.title, variable.name, variable.unit, *(f"{n:,}" for n in counts), *spread]


def _histograms(variables: Sequence[Variable]) -> Picture:
    picture, panels = graphs(len(variables))
    for axes, variable in zip(panels, variables):
        value, is_limit = variable.value[variable.count > 0], variable.side[variable.count > 0] != 0
        edges = np.histogram_bin_edges(value, _BARS)
        if value.min() > 0 and value.max() > _WIDE_SPAN * value.min():
            edges = np.geomspace(0.99 * value.min(), 1.01 * value.max(), _BARS + 1)
            axes.set_xscale("log")
        axes.hist([value[~is_limit], value[is_limit]], edges, stacked=True, color=[BLUE, ORANGE])
        axes.set_xlabel(f"{variable.name[:28]} {variable.unit}".replace("$", r"\$"))
    panels[0].set_ylabel("Values")
    caption = (
        "Results below a detection limit are orange. Two humps far apart may be two units under "
        "one name."
    )
    return Picture(picture, caption)
