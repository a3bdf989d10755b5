"""The report on an empirical variogram and its fits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..inference.variogram import Variogram
from ..support.arrays import Floats
from ..support.notes import Finding, Note, figure
from ..support.palette import GREY, INK, ORANGE, SERIES
from ..tasks.validity.variography import VariogramFit, Variography, semivariance
from .canvas import length_unit, panels
from .page import Block, Picture, Report, Section, Table, render
from .validity import what_to_use
from .validity_plots import KERNEL_COLOURS

_OF_STREAM_MODELS = ("exponential", "spherical")  # the kernels whose curves are the same there


def variogram_report(
    study: Variography, field: str, level: float, subtitle: str, notes: Sequence[Note]
) -> Report:
    """The report on an empirical variogram and its fits."""
    sections = [
        Section("Empirical variogram", _empirical(study)),
        Section("Fits", _fits(study, level) if study.fits else []),
        Section("Flow-connected and unconnected pairs", _class_fits(study)),
        what_to_use(study.metric, study.data.sites),
    ]
    return render(f"Variogram of {field}", subtitle, _summary(study, field), sections, notes)


def _summary(study: Variography, field: str) -> list[Block]:
    covariates = ", ".join(study.data.covariates)
    subject = f"the residuals of {field} from {covariates}" if covariates else field
    blocks: list[Block] = [
        f"The variogram of {subject} rests on {study.overall.pairs.sum():,} pairs of "
        f"{len(study.data):,} points, by {study.metric.describe(study.data.sites)}."
    ]
    if invalid := sum(not fit.is_valid for fit in study.fits):
        text = "are not valid covariances on these points, however well they follow the dots."
        blocks.append(Finding(f"{invalid} of the {len(study.fits)} fits {text}", "bad"))
    scored = [(f.validation.rmspe, f) for f in study.fits if f.is_valid and f.validation]
    if scored:
        error, best = min(scored, key=lambda pair: pair[0])
        blocks.append(
            Finding(
                f"Of the valid fits, the {best.candidate.title} by {best.estimation.upper()} "
                f"{'with' if best.has_nugget else 'without'} a nugget predicts best, with a "
                f"leave-one-out error of {figure(error)}. "
                + ("It is valid by theorem." if best.is_proved else "It may fail at new points."),
                "good" if best.is_proved else "plain",
            )
        )
    return blocks


def _gamma(study: Variography, variogram: Variogram) -> Floats:
    return variogram.robust if study.is_robust else variogram.gamma


def _frame(axes: Axes, study: Variography) -> float:
    unit, symbol = length_unit(study.overall.upper.max())
    axes.set(xlabel=f"Distance ({symbol})", ylabel="Semivariance")
    axes.set_xlim(0, 1.03 * study.overall.upper.max() / unit)
    return unit


def _empirical(study: Variography) -> list[Block]:
    overall = study.overall
    picture, axes = panels(2)
    unit = _frame(axes[0], study)
    axes[0].plot(overall.distance / unit, overall.gamma, "o", color=INK, label="Classical")
    axes[0].plot(overall.distance / unit, overall.robust, "^", color=ORANGE, label="Robust")
    axes[0].set_ylim(0)
    axes[0].legend(frameon=False, fontsize=9)
    _frame(axes[1], study)
    widths = (overall.upper - overall.lower) / unit
    axes[1].bar(overall.lower / unit, overall.pairs, widths, align="edge", color=GREY, ec="white")
    axes[1].set_ylabel("Pairs")
    caption = "The robust estimator gives less weight to outliers. Right: the pairs in each bin."
    blocks: list[Block] = [Picture(picture, caption)]
    if study.by_class:
        picture, (panel,) = panels(1, 3.8, 7.0)
        _frame(panel, study)
        for index, (name, part) in enumerate(study.by_class.items()):
            colour, gamma = SERIES[index % len(SERIES)], _gamma(study, part)
            label = f"{name} ({part.pairs.sum():,} pairs)"
            panel.plot(part.distance / unit, gamma, color=colour, label=label)
            panel.scatter(part.distance / unit, gamma, _sizes(part, overall), colour)
        panel.set_ylim(0)
        panel.legend(frameon=False, fontsize=9)
        blocks.append(Picture(picture, "By class of pair. Larger dots hold more pairs."))
    return blocks


def _sizes(variogram: Variogram, overall: Variogram) -> Floats:
    return 6 + 70 * variogram.pairs / overall.pairs.max()


def _fit_plot(study: Variography, estimation: str) -> Figure:
    picture, axes = panels(2)
    overall, gamma = study.overall, _gamma(study, study.overall)
    distance = np.linspace(0, overall.upper.max(), 200)
    for panel, has_nugget in zip(axes, (False, True)):
        unit = _frame(panel, study)
        panel.scatter(overall.distance / unit, gamma, _sizes(overall, overall), INK, zorder=3)
        for fit in study.fits:
            if (fit.estimation, fit.has_nugget) == (estimation, has_nugget):
                curve, kernel = semivariance(fit.candidate, distance), fit.candidate.kernel
                style = "-" if fit.is_valid else "--"
                panel.plot(
                    distance / unit, curve, style, color=KERNEL_COLOURS[kernel], label=kernel
                )
        title = f"{estimation.upper()}, {'with' if has_nugget else 'no'} nugget"
        panel.set(title=title, ylim=(0, 1.15 * gamma.max()))
        panel.legend(frameon=False, fontsize=8, loc="lower right")
    return picture


def _row(fit: VariogramFit, level: float) -> list[str]:
    model, check = fit.candidate, fit.validation
    verdict = "by theorem" if fit.is_proved else "on these points" if fit.is_valid else "INVALID"
    scores = ["-"] * 3
    if check is not None:
        scores = [figure(check.rmspe), f"{check.correlation:.3f}", f"{check.coverage(level):.1%}"]
    nugget = figure(model.nugget) if fit.has_nugget else "none"
    numbers = [figure(model.sill), figure(model.range), nugget]
    how = fit.estimation.upper()
    return [model.title, how, *numbers, verdict, figure(fit.negative_variances), *scores]


def _fits(study: Variography, level: float) -> list[Block]:
    header = ["Kernel", "Fit", "Sill", "Range (m)", "Nugget", "Valid", "Negative variances"]
    header += ["RMSPE", "Corr.", f"{100 * level:g}% coverage"]
    caption = "Dashed curves are invalid on these points. Larger dots hold more pairs."
    estimator = "robust" if study.is_robust else "classical"
    estimations = dict.fromkeys(fit.estimation for fit in study.fits)
    return [
        "WLS weights each bin by its pairs. CWLS also weights the short distances, which matter "
        f"most to kriging. The curves are fitted to the {estimator} estimates.",
        *(Picture(_fit_plot(study, estimation), caption) for estimation in estimations),
        Table(header, [_row(fit, level) for fit in study.fits], (2, 3, 4, 6, 7, 8, 9)),
        "The last four columns are from leaving each point out in turn. There are no scores where "
        f"a variance is negative or the matrix is singular. {study.theory.reason}",
    ]


def _class_fits(study: Variography) -> list[Block]:
    """The closest curve with a nugget for each class, by the last criterion."""
    fits = [fit for fit in study.class_fits if fit.has_nugget]
    fits = [fit for fit in fits if fit.estimation == fits[-1].estimation]
    fits = [fit for fit in fits if fit.candidate.kernel in _OF_STREAM_MODELS] or fits
    if not fits:
        return []
    picture, (panel,) = panels(1, 3.8, 7.0)
    unit, rows = _frame(panel, study), []
    distance = np.linspace(0, study.overall.upper.max(), 200)
    for (name, part), colour in zip(study.by_class.items(), SERIES):
        panel.scatter(
            part.distance / unit,
            _gamma(study, part),
            _sizes(part, study.overall),
            colour,
            label=name,
        )
        if own := [fit for fit in fits if fit.name == name]:
            best = min(own, key=lambda fit: fit.criterion).candidate
            panel.plot(distance / unit, semivariance(best, distance), color=colour)
            levels_off = best.range < part.distance.max()
            shape = map(figure, (best.sill, best.range)) if levels_off else ["not reached"] * 2
            rows.append([name, best.title, *shape, figure(best.nugget)])
    panel.set_ylim(0)
    panel.legend(frameon=False, fontsize=9)
    return [
        Picture(
            picture, f"The closest curve for each kind of pair, by {fits[0].estimation.upper()}."
        ),
        Table(["Pairs", "Kernel", "Sill", "Range (m)", "Nugget"], rows, (2, 3, 4)),
        "If only the flow-connected pairs grow less alike with distance, the pattern is carried "
        "downstream (tail-up). If the unconnected ones do too, it also spreads upstream "
        "(tail-down). These curves describe the pairs. To predict, tick 'The lines are streams' in "
        "'Map a measured value'.",
    ]
