"""The algorithm that kriges with the reduced-rank model of Ver Hoef (2018)."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..netkrig_core import Euclidean, NetKrigError, ReducedRank, Sites
from ..netkrig_core.api.toolkit.looks import ORANGE
from ..netkrig_core.api.toolkit.models import USUAL_KNOTS, Component
from .parameters import common, kriging_options, options
from .parameters import definitions as define
from .parameters.translation import tr
from .reading.places import Placer
from .reading.points import PointInput
from .reading.wanted.read_targets import check_against
from .running.run import Run
from .shared import kriging
from .shared.base import Algorithm
from .shared.kriging_report import Fitted
from .writing.looks import styles
from .writing.looks.presenting import present
from .writing.shapes import point_shapes
from .writing.sinks import write_columns


class ReducedRankKriging(Algorithm):
    """Predicts a measured value along the lines, with standard errors, by a model that is valid
    on any network.

    Choose the lines, the points and the measured field. The result is the network coloured by
    prediction; its Styles menu also has the standard error. The report says how well the model
    predicts, beside straight-line kriging.

    The method is the reduced-rank model of Ver Hoef (2018). It builds the pattern from bumps
    that spread along the lines from knots. Targets beyond the knots' reach are marked in the
    field off_knots, and their intervals are widened.
    """

    ID = "reducedrankkriging"
    TITLE = "Reduced-rank kriging"
    GROUP = "papers"
    TAGS = "kriging,interpolation,prediction,knots,predictive process,trails,Ver Hoef"
    HAS_MODEL = True

    def definitions(self) -> Iterable[Any]:
        return [
            common.network(optional=True),
            common.points(),
            common.value_field(),
            common.class_field(),
            kriging_options.family(),
            *common.covariates(),
            *common.where_to_predict(),
            *kriging_options.about_values(),
            *define.advanced("Covariates", common.categories(), common.terms()),
            *kriging_options.about_places(),
            *define.advanced(
                "Model",
                common.kernel(),
                define.choice(
                    "KNOT_KERNEL",
                    "Kernel among the knots",
                    "It ties the knots' effects together, by their straight-line distances.",
                    options.KNOT_KERNELS,
                    "same",
                ),
                define.number(
                    "KNOTS",
                    "Number of knots",
                    "Spread by k-means, and moved to the nearest observed point. As many as there "
                    "are points puts one on each. The default is one on each, up to "
                    f"{USUAL_KNOTS}.",
                    least=2,
                    whole=True,
                ),
                define.field(
                    "KNOT_FIELD",
                    "Field that marks knots",
                    "Your own knots: the points where this field is 1.",
                    "POINTS",
                ),
                define.layer(
                    "KNOT_LAYER",
                    "Your own knots, as points",
                    "Anywhere on the lines; they need not be observed places.",
                    define.POINT,
                    optional=True,
                ),
                define.field(
                    "KNOT_ID_FIELD",
                    "Id of the knots",
                    "Needed with a distance table, to find them in it.",
                    "KNOT_LAYER",
                ),
                define.flag(
                    "EUCLIDEAN",
                    "Add a straight-line component",
                    "For a pattern that also crosses between lines, as weather or terrain does.",
                ),
                define.flag(
                    "TOP_UP",
                    "Keep intervals honest away from knots",
                    "Untick for the paper's plain formula, whose intervals are too narrow there.",
                    default=True,
                ),
            ),
            *kriging_options.fitting(),
            *kriging_options.outputs("Reduced-rank kriging report"),
            define.sink(
                "KNOT_POINTS",
                "Knots",
                "The knots, at their places on the network, with the id of each one's point.",
                define.POINT,
                optional=True,
                ticked=False,
            ),
        ]

    def execute(self, run: Run) -> None:
        places = Placer(run, run.step(tr("Reading"), 0.0, 0.15))
        places.require_distances()
        given = kriging.read_kriging_input(run, places)
        kernel = run.choice("KERNEL")
        components: list[Component] = [
            ReducedRank(
                kernel,
                _knots(run, places, given.points),
                run.flag("TOP_UP"),
                run.choice("KNOT_KERNEL"),
            )
        ]
        if run.flag("EUCLIDEAN"):
            components.append(Euclidean(kernel))
        progress = run.step(tr("Fitting"), 0.15, 0.55)
        model = kriging.fit(run, given.data, components, run.text("FIXED"), progress)
        kriging.write_kriging_outputs(run, given, Fitted(model))
        _write_knots(run, places, model.terms[0].component)


def _knots(run: Run, places: Placer, points: PointInput) -> Sites | int | None:
    field = run.text("KNOT_FIELD")
    if run.has("KNOT_LAYER"):
        if field or run.has("KNOTS"):
            raise NetKrigError("With a layer of knots, leave their number and their field empty.")
        knots = places.read("KNOT_LAYER")
        if places.table is not None:
            check_against(points.sites, knots, "knot")
        return knots.sites
    if not field:
        return run.optional_integer("KNOTS")
    marked = points.numbers(field) == 1
    if np.count_nonzero(marked) < 2:
        raise NetKrigError(
            f"{points.layer.where(field)}, marks {np.count_nonzero(marked)} knots. Put 1 in it for "
            "each knot; at least two are needed."
        )
    return points.sites.take(marked)


def _write_knots(run: Run, places: Placer, component: Any) -> None:
    knots: Sites = component.knots
    xy = knots.xy if knots.network is None else knots.network.xy_at(knots.edge, knots.offset)
    write_columns(run, "KNOT_POINTS", {"id": knots.labels}, point_shapes(xy, places.crs))
    title = run.title(run.text("FIELD"), tr("knots"))
    present(run, "KNOT_POINTS", title, {tr("Knots"): styles.single(ORANGE, 0.6)})
