"""The report of a trend surface."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ..data.placing.locating import locate
from ..support.arrays import Floats
from ..support.notes import Finding, Note, figure, p_value
from ..support.palette import DIVERGING, INK, VALUES
from ..tasks.interpolation.autocorrelated import AutocorrelatedTrend
from ..tasks.interpolation.diffusion import Diffusion
from ..tasks.interpolation.trend_surface import FTest, Surface
from . import maps
from .correlogram import correlogram_blocks
from .page import Block, Picture, Report, Section, Table, render


def trend_report(surface: Surface, field: str, subtitle: str, notes: Sequence[Note]) -> Report:
    """The report of a trend surface."""
    error = np.sqrt(np.nanmean((surface.data.values - surface.left_out) ** 2))
    summary = Finding(
        f"{surface.describe()} accounts for {surface.r_squared:.1%} of the "
        f"variance of {field} at {len(surface.data):,} points (adjusted R² "
        f"{surface.adjusted_r_squared:.3f}). Its leave-one-out error is {figure(error)}."
    )
    is_poor = error >= surface.data.values.std(ddof=1)
    poor = Finding("The surface predicts left-out points no better than their mean does.", "bad")
    terms = zip(surface.names, surface.coefficients, surface.errors, surface.p_values)
    header = ["Term", "Estimate", "Standard error", "p"][: 3 + np.isfinite(surface.p_values).any()]
    rows = [[name, figure(b), figure(se), p_value(p)][: len(header)] for name, b, se, p in terms]
    caption = (
        "The surface is shown only among the points; beyond them it means nothing. "
        "Residuals of one colour in patches are pattern that it has missed."
    )
    sections = [
        Section("Terms", [Table(header, rows, (1, 2, 3)), surface.explain()]),
        Section("Three scales", _scales(surface)),
        Section("Does it fit?", _left_over(surface) + _fit(surface)),
    ]
    return render(
        f"Trend surface of {field}",
        subtitle,
        [*([poor] if is_poor else []), summary, Picture(_map(surface), caption)],
        sections,
        notes,
    )


def _scales(surface: Surface) -> list[Block]:
    if not isinstance(surface, AutocorrelatedTrend):
        return []
    values, hyperparameters = surface.data.values, surface.model.parameters
    reach = f"fades to a third over {figure(hyperparameters['euclidean.range'], 3)} m"
    parts = {
        ("Regional", "the trend surface"): values - surface.residuals,
        ("Local", f"a pattern whose likeness {reach}"): surface.local,
        ("Site", "what no neighbour shares"): surface.residuals - surface.local,
    }
    shares = [np.cov(part, values)[0, 1] / values.var(ddof=1) for part in parts.values()]
    return [
        Table(
            ["Scale", "What it is", "Share"], [[*n, f"{s:.0%}"] for n, s in zip(parts, shares)], [2]
        ),
        "Each scale's share of how the values vary. A broad local pattern and a trend can stand in "
        "for one another, which is why the terms' errors are wider than plain regression gives.",
    ]


def _left_over(surface: Surface) -> list[Block]:
    curves = {"After the trend": surface.correlogram}
    advice = "The terms' errors are too small. For a polynomial, allow for autocorrelated errors."
    if isinstance(surface, AutocorrelatedTrend):
        curves["After the local pattern too"] = surface.after_local
        advice = "The local pattern has missed some of it."
    last = list(curves.values())[-1]
    if not len(last.pairs):
        return []
    verdict = Finding("No pattern is clearly left in the residuals.", "good")
    if last.has_pattern:
        verdict = Finding(f"The residuals are autocorrelated. {advice}", "bad")
    return [verdict, *correlogram_blocks(curves)]


def _fit(surface: Surface) -> list[Block]:
    if isinstance(surface, AutocorrelatedTrend):
        return []
    tests = surface.tests_of_fit()
    if tests is None:
        return [
            "The test of fit needs differing replicates at some places, and more places than terms."
        ]

    def row(name: str, test: FTest) -> list[str]:
        return [
            name,
            figure(test.ratio),
            "{}, {}".format(*test.degrees_of_freedom),
            p_value(test.p_value),
        ]

    rows = [row("Lack of fit", tests[0]), row("Error over replicate mean square", tests[1])]
    fits = tests[0].p_value >= 0.05
    verdict = "no more than" if fits else "more than"
    return [
        Finding(
            f"The surface misses the places' means by {verdict} replicates differ.",
            "good" if fits else "bad",
        ),
        Table(["Test", "F", "Degrees of freedom", "p"], rows, (1, 2, 3)),
        "The second is Legendre and Legendre's ratio. Its two parts share the replicates' "
        "variation, so it is slower to find a poor fit than the first.",
    ]


def _map(surface: Surface) -> Figure:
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
    if isinstance(surface, Diffusion):
        source = maps.flat(surface.source_xy[None], sites)[0]
        left.plot(*source, "*", color="white", mec=INK, ms=16, scalex=False, scaley=False)
    return picture
