"""The algorithm that interpolates by a classic rule, such as inverse distance."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ..netkrig_core import NetKrigError
from ..netkrig_core.api.toolkit.exploring import Interpolator, Rule
from ..netkrig_core.api.toolkit.messages import Note, warning
from .parameters import common, options
from .parameters import definitions as define
from .parameters.translation import tr
from .reading.places import Placer
from .running.run import Run
from .shared import kriging, plain_predictions
from .shared.base import Algorithm
from .writing import rasters


class Interpolate(Algorithm):
    """Interpolates by a simple rule, and scores it as kriging is scored, so the two compare.

    Inverse distance, nearest and moving mean use distance along the lines, if you give any.
    Triangulation and the weighted polynomial always work in the plane. None has standard errors.
    """

    ID = "interpolate"
    TITLE = "Classic interpolation"
    GROUP = "papers"
    TAGS = "IDW,inverse distance,nearest neighbour,Thiessen,Voronoi,moving average,TIN,Delaunay"

    def definitions(self) -> Iterable[Any]:
        return [
            common.network(optional=True),
            common.points(),
            common.value_field(),
            define.choice(
                "METHOD",
                "Method",
                "Triangulation joins the points by flat triangles. The polynomial is a surface "
                "fitted to the neighbours, weighted by inverse distance.",
                options.INTERPOLATORS,
                "idw",
            ),
            *define.advanced(
                "Method",
                define.number(
                    "POWER", "Power of inverse distance", "Higher is more local.", 2.0, most=50
                ),
                *common.neighbourhood("all points; 12 for mean, and 24 for polynomial"),
                define.number(
                    "ELLIPSE_RATIO",
                    "Width over length of the search ellipse",
                    "Under 1, for values that change more slowly in one direction. The radius is "
                    "then its half length, and distance across it counts for more in the weights.",
                    1.0,
                    least=0.01,
                    most=1,
                ),
                define.number(
                    "ELLIPSE_ANGLE",
                    "Direction of the search ellipse",
                    "Of its length, in degrees clockwise from the map's north.",
                    0.0,
                    least=-360,
                    most=360,
                ),
                common.degree(1, 2, "Of the weighted polynomial."),
            ),
            *plain_predictions.option_definitions(),
            *common.own_distances(),
            *plain_predictions.output_definitions("pred"),
        ]

    def execute(self, run: Run) -> None:
        given = kriging.read_kriging_input(
            run, Placer(run, run.step(tr("Reading"), 0.0, 0.2)), fewest=2
        )
        rule = Rule(
            run.choice("METHOD"),
            run.number("POWER"),
            run.integer("DEGREE"),
            kriging.read_neighbourhood(run),
            run.number("ELLIPSE_ANGLE"),
            run.number("ELLIPSE_RATIO"),
        )
        run.method = tr(options.INTERPOLATORS[rule.method]).lower()
        data = plain_predictions.distinct(run, given.data)
        interpolator = Interpolator(data, rule)
        if interpolator.is_planar and given.places.on is not None:
            where = "along the lines" if given.places.lines else "by your distances"
            what = "A search ellipse" if rule.ratio < 1 else f"The method '{rule.method}'"
            run.tell([Note(f"{what} works in the plane, not {where}.")])
        if rule.angle and rule.ratio == 1:
            run.tell([warning("The ellipse's direction has no effect, since it is a circle.")])
        if run.has("RASTER") and not interpolator.is_planar:
            raise NetKrigError("A raster needs straight-line distances. Leave the lines out.")
        pred = interpolator.predict(given.targets.sites, run.step(tr("Interpolating"), 0.2, 0.6))
        left_out = interpolator.leave_one_out(run.step(tr("Cross-validating"), 0.6, 0.7))
        plain_predictions.write_outputs(run, given, {"pred": pred}, data.with_copies(left_out))
        if given.cells is not None:
            pred = interpolator.predict(given.cells.sites, run.progress.part(0.9, 1.0))
            rasters.write_raster(run, given.field, given.cells, {"pred": pred})
