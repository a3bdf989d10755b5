"""The report on a user's covariance matrix."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ..support.notes import Finding, Note, figure
from ..support.palette import BLUE, GREY, ORANGE
from ..tasks.validity.matrix import MatrixCheck
from .canvas import panels
from .page import Block, Picture, Report, Section, Table, render

_NAMED = 10


def matrix_report(check: MatrixCheck, subtitle: str, notes: Sequence[Note]) -> Report:
    """The report on a user's covariance matrix."""
    negative = np.count_nonzero(check.eigenvalues < -1e-12 * np.abs(check.eigenvalues).max())
    rows = [
        ["Rows", f"{len(check.labels):,}"],
        ["Largest eigenvalue", figure(check.eigenvalues[0])],
        ["Smallest eigenvalue", figure(check.min_eigenvalue)],
        ["Negative eigenvalues", f"{max(negative, not check.passes):,}"],
        ["Negative leave-one-out variances", figure(check.negative_loo)],
        ["Smallest nugget that would mend it", figure(check.mending_nugget)],
    ]
    summary: list[Block] = [
        _headline(check),
        Table(["Finding", "Value"], rows[: 6 - check.passes], [1]),
        Picture(_spectrum(check), "The eigenvalues, largest first. Orange ones are below zero."),
    ]
    sections = [Section("Where it fails", _failure(check))]
    return render("Is this a covariance matrix?", subtitle, summary, sections, notes)


def _headline(check: MatrixCheck) -> Finding:
    if not check.passes:
        text = "No: it gives some weighted sum of the values a negative variance."
        return Finding(f"{text} Do not krige or simulate with it.", "bad")
    if check.lowest.is_singular:
        return Finding("Yes, but it is singular. Kriging with it needs a nugget.")
    text = "Yes, it is positive definite. If it came from a model, that proves nothing of other"
    return Finding(f"{text} points, such as those to be predicted.", "good")


def _failure(check: MatrixCheck) -> list[Block]:
    if check.passes:
        return []
    weights = check.lowest.vector
    order = np.argsort(-np.abs(weights), kind="stable")[:_NAMED]
    rows = [[check.labels[n], f"{weights[n]:.3f}", figure(check.loo_variances[n])] for n in order]
    return [
        Table(["Row", "Weight", "Variance when left out"], rows, (1, 2)),
        "The rows that weigh most in the sum, of standardised values, whose variance is lowest. A "
        "nugget would hide the fault for these rows only.",
    ]


def _spectrum(check: MatrixCheck) -> Figure:
    picture, (axes,) = panels(1, 3.4)
    values = check.eigenvalues
    axes.axhline(0, color=GREY, linewidth=0.8)
    colours = np.where(values < 0, ORANGE, BLUE)
    axes.scatter(np.arange(len(values)) + 1, values, 30 if len(values) < 50 else 8, colours)
    if len(values) > 20 and values.any():
        linear = max(-values[-1], np.median(np.abs(values)), 1e-6 * np.abs(values).max())
        axes.set_yscale("symlog", linthresh=10.0 ** np.ceil(np.log10(linear)))
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="Rank", ylabel="Eigenvalue")
    return picture
