"""The report of a trend surface."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ..interpolation.trend_surface import FTest, TrendSurface, term_name
from ..network.sites import locate
from ..support.arrays import Floats
from ..support.notes import Note, figure, p_value
from ..support.palette import DIVERGING, INK, VALUES
from . import maps
from .page import Block, Callout, Picture, Section, Table, input_section, render


def trend_report(surface: TrendSurface, field: str, subtitle: str, notes: Sequence[Note]) -> str:
    error = np.sqrt(np.nanmean((surface.data.values - surface.left_out) ** 2))
    summary = Callout(
        f"A polynomial of {len(surface.powers)} terms accounts for {surface.r_squared:.1%} of the "
        f"variance of {field} at {len(surface.data):,} points (adjusted R² "
        f"{surface.adjusted_r_squared:.3f}). Its leave-one-out error is {figure(error)}."
    )
    terms = zip(surface.powers, surface.coefficients, surface.errors, surface.chances)
    rows = [[term_name(power), figure(b), figure(se), p_value(p)] for power, b, se, p in terms]
    caption = (
        "The surface is shown only among the points; beyond them a polynomial means nothing. "
        "Residuals of one colour in patches are pattern that it has missed."
    )
    sections = [
        Section("In short", [summary, Picture(_map(surface), caption)]),
        Section(
            "Terms",
            [
                Table(["Term", "Estimate", "Standard error", "p"], rows, (1, 2, 3)),
                f"X and Y run east and north of the points' mean, in units of {surface.unit:g} m. "
                "The p-values are too small if the residuals are autocorrelated.",
            ],
        ),
        Section("Does it fit?", _fit(surface)),
        input_section(notes),
    ]
    return render(f"Trend surface of {field}", subtitle, sections)


def _fit(surface: TrendSurface) -> list[Block]:
    tests = surface.tests_of_fit()
    if tests is None:
        return [
            "The test of fit needs differing replicates at some places, and more places than terms."
        ]

    def row(name: str, test: FTest) -> list[str]:
        return [name, figure(test.ratio), "{}, {}".format(*test.freedom), p_value(test.chance)]

    rows = [row("Lack of fit", tests[0]), row("Error over replicate mean square", tests[1])]
    fits = tests[0].chance >= 0.05
    verdict = "no more than" if fits else "more than"
    return [
        Callout(
            f"The surface misses the places' means by {verdict} replicates differ.",
            "good" if fits else "bad",
        ),
        Table(["Test", "F", "Degrees of freedom", "p"], rows, (1, 2, 3)),
        "The second is Legendre and Legendre's ratio. Its two parts share the replicates' "
        "variation, so it is slower to find a poor fit than the first.",
    ]


def _map(surface: TrendSurface) -> Figure:
    sites = surface.data.sites
    places = maps.flat(sites.xy, sites)
    picture, (left, right) = maps.map_panels(2, places)
    edges = np.linspace(sites.xy.min(axis=0), sites.xy.max(axis=0), 120)
    grid = locate(np.stack(np.meshgrid(*edges.T), axis=-1).reshape(-1, 2), surface=sites.surface)
    heights: Floats = np.where(surface.is_extrapolated(grid), np.nan, surface.predict(grid))
    scale = maps.colour_scale(np.append(heights, surface.data.values), VALUES)
    x, y = maps.flat(grid.xy, sites).T.reshape(2, 120, 120)
    left.pcolormesh(
        x, y, heights.reshape(120, 120), cmap=scale.cmap, norm=scale.norm, shading="gouraud"
    )
    errors = maps.colour_scale(np.append(surface.residuals, -surface.residuals), DIVERGING)
    size = maps.point_size(len(places))
    for axes, colours, values, title in (
        (left, scale, surface.data.values, "Surface and observations"),
        (right, errors, surface.residuals, "Residuals"),
    ):
        axes.scatter(*places.T, size, colours.to_rgba(values), edgecolors=INK, linewidths=0.4)
        maps.add_legend(axes, colours, title)
    return picture
