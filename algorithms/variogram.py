"""The algorithm that computes an empirical variogram, and fits kernels to it."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..netkrig_core import NetKrigError, Sites
from ..netkrig_core.api.toolkit.exploring import (
    USUAL_FIT_SAMPLE,
    ClassFit,
    PairClasses,
    VariogramFit,
    Variography,
    by_direction,
    by_flow,
    study_variogram,
)
from ..netkrig_core.api.toolkit.places import Metric
from .parameters import common, options
from .parameters import definitions as define
from .parameters.translation import tr
from .reading.streams import are_streams
from .running.run import Run
from .shared import exploring
from .shared.base import Algorithm
from .shared.plain_predictions import distinct
from .writing.looks.presenting import present
from .writing.sinks import write_columns, write_records

_FIT_FIELDS = {
    **dict.fromkeys(["kernel", "estimation"], str),
    "has_nugget": int,
    **dict.fromkeys(["sill", "range", "nugget", "criterion"], float),
    **dict.fromkeys(["valid", "theorem"], int),
    "min_eigen": float,
    "negatives": int,
    **dict.fromkeys(["rmspe", "corr", "coverage"], float),
    "class": str,
}


class Variogram(Algorithm):
    """Shows how the difference between measurements grows with their distance apart.

    The distance can run along the lines, be straight, or come from your own table. With
    covariates, the variogram is that of the residuals.

    Each kernel is fitted by weighted least squares, with and without a nugget. A curve can
    follow the dots well and still be no valid covariance, so each fit is checked and marked.
    """

    ID = "variogram"
    TITLE = "Variogram: how far apart values stay alike"
    METHOD = "variogram"
    GROUP = "check"
    TAGS = "variogram,semivariogram,Torgegram,autocorrelation,range,sill,nugget,anisotropy"

    def definitions(self) -> Iterable[Any]:
        return [
            common.network(optional=True),
            common.points(),
            common.value_field(),
            common.metric(),
            *common.covariates(),
            *define.advanced(
                "Pairs",
                define.text(
                    "BREAKS",
                    "Bins",
                    "Their number, or their edges in metres, such as 0, 500, 1000, 2000. The "
                    "default is 15 bins up to about half the largest distance.",
                ),
                define.number(
                    "DIRECTIONS",
                    "Number of directions",
                    "For straight-line distances: also split the pairs into this many sectors, "
                    "clockwise from north. 4 is usual.",
                    least=1,
                    most=12,
                    whole=True,
                ),
                common.norm(),
            ),
            *define.advanced("Covariates", common.categories()),
            *define.advanced(
                "Rivers",
                common.streams("Also fits flow-connected and unconnected pairs apart."),
                common.flow_field("Whole area upstream, or flow"),
                *common.direction(),
            ),
            *define.advanced(
                "Fitting",
                exploring.kernels(),
                exploring.shapes(),
                define.choice(
                    "ESTIMATION",
                    "Estimation",
                    "Each kernel is fitted in each way that is ticked.",
                    options.VARIOGRAM_CRITERIA,
                    list(options.VARIOGRAM_CRITERIA),
                ),
                define.flag(
                    "ROBUST",
                    "Fit to the robust estimates",
                    "They give less weight to outliers. Both estimates are always written.",
                ),
            ),
            *common.about_points(common.id_field()),
            *common.about_lines(),
            *common.own_distances(),
            *define.advanced("Large data", exploring.sample(USUAL_FIT_SAMPLE), common.seed()),
            *define.advanced("Uncertainty", common.level()),
            define.sink(
                "OUTPUT",
                "Variogram",
                "Each bin's mean distance, gamma, pairs, robust gamma, and lower and upper edge. "
                "The field class is 'all', or names a kind of pair, such as a direction.",
                define.TABLE,
            ),
            define.sink(
                "FITS",
                "Fits",
                "Each fit's parameters and criterion; valid and theorem (1 or 0); min_eigen; and "
                "from leave-one-out, the negatives among its variances, rmspe, corr and coverage. "
                "On streams, each class of pair also has fits of its own, with no scores.",
                define.TABLE,
                optional=True,
            ),
            common.report("Variogram report"),
        ]

    def execute(self, run: Run) -> None:
        kernels = exploring.read_kernels(run) if run.has("FITS") or run.has("REPORT") else []
        places, metric = exploring.read_distance(run)
        data = distinct(run, places.observe(places.read("POINTS"), fewest=2))
        study = study_variogram(
            data,
            metric,
            kernels,
            breaks=run.text("BREAKS"),
            classes=_classes(run, metric, data.sites),
            estimations=run.choices("ESTIMATION"),
            robust=run.flag("ROBUST"),
            most=run.integer("SAMPLE"),
            seed=run.integer("SEED"),
            progress=run.step(tr("Pairing and fitting"), 0.1, 0.9),
        )
        run.tell(study.notes)
        field, level = run.text("FIELD"), run.number("LEVEL")
        _write_bins(run, study)
        records = [_record(fit, level) for fit in study.fits]
        write_records(run, "FITS", _FIT_FIELDS, [*records, *map(_class_record, study.class_fits)])
        present(run, "OUTPUT", tr("{}: variogram").format(field))
        present(run, "FITS", tr("{}: variogram fits").format(field))
        if run.can_report():
            from ..netkrig_core.api.toolkit.pages import variogram_report

            run.write_report(variogram_report(study, field, level, run.subtitle, run.notes))


def _classes(run: Run, metric: Metric, sites: Sites) -> PairClasses | None:
    count = run.optional_integer("DIRECTIONS") or 1
    if count == 1 and are_streams(run):
        return by_flow(sites)
    if count > 1 and metric.is_along_lines:
        raise NetKrigError("Directions need a straight-line distance: choose 'euclidean'.")
    return by_direction(sites, count) if count > 1 else None


def _write_bins(run: Run, study: Variography) -> None:
    parts = {"all": study.overall, **study.by_class}
    columns = {
        name: np.concatenate([getattr(part, name) for part in parts.values()])
        for name in ("distance", "gamma", "pairs", "robust", "lower", "upper")
    }
    columns["class"] = np.repeat(list(parts), [len(part.pairs) for part in parts.values()])
    write_columns(run, "OUTPUT", columns)


def _record(fit: VariogramFit, level: float) -> list[object]:
    model, check = fit.candidate, fit.validation
    scores = (check.rmspe, check.correlation, check.coverage(level)) if check else (None,) * 3
    return [
        *(model.kernel, fit.estimation, fit.has_nugget, model.sill, model.range, model.nugget),
        *(fit.criterion, fit.is_valid, fit.is_proved, fit.min_eigen, fit.negative_variances),
        *scores,
        "all",
    ]


def _class_record(fit: ClassFit) -> list[object]:
    """Such a curve is not a model of all the pairs, so it has no verdict and no scores."""
    model = fit.candidate
    settings = model.kernel, fit.estimation, fit.has_nugget, model.sill, model.range, model.nugget
    return [*settings, fit.criterion, *[None] * 7, fit.name]
