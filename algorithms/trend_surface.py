from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ..netkrig_core.interpolation.trend_surface import TrendSurface as Surface
from ..netkrig_core.support.notes import warning
from ..netkrig_core.support.palette import DIVERGING
from .parameters import common
from .parameters import definitions as define
from .reading.places import Places
from .shared import kriging, plain_predictions
from .shared.base import Algorithm
from .shared.run import Run, concerning
from .shared.translation import tr
from .writing import rasters, styles
from .writing.presenting import present


class TrendSurface(Algorithm):
    """Fits a smooth polynomial of the map coordinates, to show or remove a broad trend.

    It describes patterns about as large as the study area, not local detail, and means nothing
    beyond the points: such targets are marked in the field outside. Lines only say where to
    predict. With several measurements at some places, the report tests the fit.
    """

    ID = "trendsurface"
    TITLE = "Trend surface"
    GROUP = "classic"
    TAGS = "trend,polynomial,regression,detrend,surface"

    def definitions(self) -> Iterable[Any]:
        return [
            common.network(optional=True),
            common.points(),
            common.value_field(),
            common.degree(3, 8, "1 is a plane, 2 has one peak or trough, and 3 has both."),
            *define.advanced(
                define.flag(
                    "ELIMINATE",
                    "Drop terms that are not significant",
                    "One at a time, the least significant first.",
                ),
                define.number("ALPHA", "Significance level", "For dropping terms.", 0.05, most=1),
                *plain_predictions.option_definitions(),
            ),
            *plain_predictions.output_definitions("pred, and outside (1 if it is extrapolated)"),
            define.sink(
                "RESIDUALS",
                "Residuals",
                "The points with observed, the fitted pred, and residual: the detrended value.",
                define.ANY_SHAPE,
                optional=True,
            ),
            common.report("Trend surface report"),
            define.number_output("R_SQUARED", "The share of the variance that the surface fits"),
            define.number_output("LACK_OF_FIT_F", "The replicate test of fit: its F ratio"),
            define.number_output("LACK_OF_FIT_P", "The replicate test of fit: its p-value"),
        ]

    def execute(self, run: Run) -> None:
        given = kriging.read_kriging_input(
            run, Places(run, run.step(tr("Reading"), 0.0, 0.4)), fewest=3
        )
        given.points.take(given.data.rows).rehearse(run, "RESIDUALS")
        keep_below = run.number("ALPHA") if run.flag("ELIMINATE") else None
        with concerning(given.points.layer.title):
            surface = Surface(given.data, run.integer("DEGREE"), keep_below)
        outside, tests = surface.is_extrapolated(given.targets.sites), surface.tests_of_fit()
        text = f"Targets outside the points, where the surface is extrapolated: {outside.sum():,}."
        run.tell([*surface.notes, *[warning(text)] * bool(outside.any())])
        columns = {"pred": surface.predict(given.targets.sites), "outside": outside}
        plain_predictions.write_outputs(run, given, columns, surface.left_out)
        run.results["R_SQUARED"] = surface.r_squared
        run.results.update(
            LACK_OF_FIT_F=tests and tests[0].ratio, LACK_OF_FIT_P=tests and tests[0].chance
        )

        values, residuals = given.data.values, surface.residuals
        columns = {"observed": values, "pred": values - residuals, "residual": residuals}
        written = given.points.take(given.data.rows).write(run, "RESIDUALS", columns)
        look = {tr("Residual"): styles.graduated(written.name("residual"), residuals, DIVERGING)}
        present(run, "RESIDUALS", run.title(given.field, tr("residual")), look)
        if given.cells is not None:
            bands = {"pred": surface.predict(given.cells.sites)}
            rasters.write_raster(run, given.field, given.cells, bands)
        if run.can_report():
            from ..netkrig_core.report.trend_surface import trend_report

            run.write_report(trend_report(surface, given.field, run.subtitle, run.notes))
