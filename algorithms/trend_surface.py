"""The algorithm that fits a trend surface: a polynomial, or an effect fading from a source."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..netkrig_core import NetKrigError, Sites, locate
from ..netkrig_core.api.toolkit.exploring import AutocorrelatedTrend, Diffusion, Surface
from ..netkrig_core.api.toolkit.exploring import TrendSurface as PolynomialSurface
from ..netkrig_core.api.toolkit.looks import DIVERGING
from ..netkrig_core.api.toolkit.messages import warning
from ..netkrig_core.api.toolkit.places import require_overlap
from .parameters import common, options
from .parameters import definitions as define
from .parameters.translation import tr
from .reading.places import Placer
from .running.run import Run, concerning
from .shared import kriging, plain_predictions
from .shared.base import Algorithm
from .shared.outputs import dry_run_points, write_points
from .writing import correlograms, rasters
from .writing.looks import styles
from .writing.looks.presenting import present


class TrendSurface(Algorithm):
    """Fits a smooth polynomial of the map coordinates, to show or remove a broad trend.

    It describes patterns about as large as the study area, not local detail, and means nothing
    beyond the points: such targets are marked in the field outside. Lines only say where to
    predict. With several measurements at some places, the report tests the fit.

    For an effect that fades from one source, such as an outfall, there is a surface of that shape.
    """

    ID = "trendsurface"
    TITLE = "Trend surface"
    GROUP = "papers"
    TAGS = "trend,polynomial,regression,detrend,surface"

    def definitions(self) -> Iterable[Any]:
        return [
            common.network(optional=True),
            common.points(),
            common.value_field(),
            common.degree(3, 8, "1 is a plane, 2 has one peak or trough, and 3 has both."),
            *define.advanced(
                "Model",
                define.choice(
                    "SURFACE",
                    "Form of the surface",
                    "The second is nonlinear: it rises or falls from a source, and levels off.",
                    options.SURFACES,
                    "polynomial",
                ),
                define.point(
                    "SOURCE", "Source", "For the second form. Without it, it is estimated."
                ),
                define.flag(
                    "AUTOCORRELATED",
                    "Allow for autocorrelated errors",
                    "Fits a local pattern beside the polynomial, so that the terms' errors and "
                    "p-values nearly hold where neighbours' residuals are alike.",
                ),
                define.flag(
                    "ELIMINATE",
                    "Drop terms that are not significant",
                    "One at a time, the least significant first.",
                ),
                define.number("ALPHA", "Significance level", "For dropping terms.", 0.05, most=1),
            ),
            *plain_predictions.option_definitions(),
            *plain_predictions.output_definitions("pred, and outside (1 if it is extrapolated)"),
            define.sink(
                "RESIDUALS",
                "Residuals",
                "The points with observed, the fitted pred, and residual: the detrended value. "
                "With autocorrelated errors, local is the part of it that neighbours share.",
                define.ANY_SHAPE,
                optional=True,
            ),
            correlograms.definition(),
            common.report("Trend surface report"),
            define.number_output("R_SQUARED", "The share of the variance that the surface fits"),
            define.number_output("LACK_OF_FIT_F", "The replicate test of fit: its F ratio"),
            define.number_output("LACK_OF_FIT_P", "The replicate test of fit: its p-value"),
        ]

    def execute(self, run: Run) -> None:
        given = kriging.read_kriging_input(
            run, Placer(run, run.step(tr("Reading"), 0.0, 0.4)), fewest=3
        )
        dry_run_points(run, given.points.take(given.data.rows), "RESIDUALS")
        data = plain_predictions.distinct(run, given.data)
        with concerning(given.points.layer.title):
            surface = _fit(run, replace(given, data=data))
        outside, tests = surface.is_extrapolated(given.targets.sites), surface.tests_of_fit()
        text = f"Targets outside the points, where the surface is extrapolated: {outside.sum():,}."
        run.tell(surface.notes)
        if outside.any():
            run.tell([warning(text)])
        curves = {"trend": surface.correlogram}
        if isinstance(surface, AutocorrelatedTrend):
            curves["model"] = surface.after_local
        elif surface.correlogram.has_pattern:
            run.tell(
                [warning("The residuals are autocorrelated, so the terms' errors are too small.")]
            )
        correlograms.write_correlograms(run, given.field, curves)
        columns = {"pred": surface.predict(given.targets.sites), "outside": outside}
        plain_predictions.write_outputs(run, given, columns, data.with_copies(surface.left_out))
        run.results["R_SQUARED"] = surface.r_squared
        run.results.update(
            LACK_OF_FIT_F=tests and tests[0].ratio, LACK_OF_FIT_P=tests and tests[0].p_value
        )

        values, residuals = given.data.values, data.with_copies(surface.residuals)
        columns = {"observed": values, "pred": values - residuals, "residual": residuals}
        if isinstance(surface, AutocorrelatedTrend):
            columns["local"] = data.with_copies(surface.local)
        written = write_points(run, given.points.take(given.data.rows), "RESIDUALS", columns)
        look = {tr("Residual"): styles.graduated(written.name("residual"), residuals, DIVERGING)}
        present(run, "RESIDUALS", run.title(given.field, tr("residual")), look)
        if given.cells is not None:
            bands = {"pred": surface.predict(given.cells.sites)}
            inside = ~surface.is_extrapolated(given.cells.sites)
            rasters.write_raster(run, given.field, given.cells, bands, inside)
        if run.can_report():
            from ..netkrig_core.api.toolkit.pages import trend_report

            run.write_report(trend_report(surface, given.field, run.subtitle, run.notes))


def _fit(run: Run, given: kriging.KrigingInput) -> Surface:
    progress = run.step(tr("Fitting"), 0.4, 0.7)
    if run.choice("SURFACE") == "diffusion":
        if run.flag("AUTOCORRELATED") or run.flag("ELIMINATE"):
            raise NetKrigError("Autocorrelated errors and dropping terms are for the polynomial.")
        return Diffusion(given.data, _read_source(run, given), progress)
    if run.has("SOURCE"):
        run.tell([warning("The source is not used, since the surface is a polynomial.")])
    degree, keep_below = (
        run.integer("DEGREE"),
        run.number("ALPHA") if run.flag("ELIMINATE") else None,
    )
    if run.flag("AUTOCORRELATED"):
        return AutocorrelatedTrend(given.data, degree, keep_below, progress)
    return PolynomialSurface(given.data, degree, keep_below)


def _read_source(run: Run, given: kriging.KrigingInput) -> Sites | None:
    """Coordinates that name no CRS are in the points' own."""
    if not run.has("SOURCE"):
        return None
    layer, frame = given.points.layer, given.places.working_frame
    point = run.algorithm.parameterAsPoint(run.parameters, "SOURCE", run.context, layer.crs)
    xy = frame.bring_in(run, layer, np.array([[point.x(), point.y()]]))
    source = locate(xy, surface=frame.surface)
    require_overlap(source.space, given.data.sites.space, "the source", 3.0)
    return source
