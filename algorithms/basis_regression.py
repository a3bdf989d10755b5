"""The algorithm that models a spatial pattern as a sum of basis functions."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..netkrig_core import Basis, Model
from ..netkrig_core.api.kriging import basis_table, basis_vectors
from ..netkrig_core.api.toolkit.messages import TooLargeError
from ..netkrig_core.api.toolkit.models import USUAL_BASIS_KNOTS, sampled_correlograms
from .parameters import common, kriging_options, options
from .parameters import definitions as define
from .parameters.translation import tr
from .reading.places import Placer
from .reading.wanted.targets import Targets
from .running.run import Run
from .shared import kriging
from .shared.base import Algorithm
from .shared.kriging_report import Fitted
from .shared.outputs import dry_run_targets, write_targets
from .writing import correlograms
from .writing.looks import styles
from .writing.looks.presenting import present
from .writing.sinks import write_columns

MOST_BASIS_VALUES = 25_000_000


class BasisRegression(Algorithm):
    """Models the spatial pattern as a sum of simple shapes, whose sizes are random effects.

    This is the basis function approach of Hefley and others (2017). It is quick for large data,
    and for counts and presences. The shapes follow the lines if you give any, and otherwise lie in
    the plane. More knots give finer detail.
    """

    ID = "basisregression"
    TITLE = "Basis function regression"
    GROUP = "papers"
    TAGS = (
        "basis,spline,GAM,eigenvector,Fourier,wavelet,predictive process,species distribution,"
        "Hefley"
    )
    HAS_MODEL = True

    def definitions(self) -> Iterable[Any]:
        return [
            common.network(optional=True),
            common.points(),
            common.value_field(),
            common.class_field(),
            kriging_options.family(),
            *common.covariates(),
            define.choice(
                "BASIS",
                "Basis",
                "The predictive process and the eigenvectors approximate kriging with the kernel.",
                options.BASES,
                "predictive_process",
            ),
            *common.where_to_predict(),
            *kriging_options.about_values(),
            *define.advanced("Covariates", common.categories(), common.terms()),
            *kriging_options.about_places(),
            *define.advanced(
                "Model",
                define.number(
                    "KNOTS",
                    "Number of basis functions",
                    "Their knots are spread over the points by k-means.",
                    USUAL_BASIS_KNOTS,
                    least=2,
                    whole=True,
                ),
                common.kernel(),
            ),
            *kriging_options.fitting(),
            *common.raster_options(),
            *kriging_options.outputs("Basis regression report"),
            kriging_options.raster(),
            define.sink(
                "BASIS_VECTORS",
                "Basis vectors",
                "The targets, with each basis function's value in basis_1, basis_2 and so on.",
                define.ANY_SHAPE,
                optional=True,
                ticked=False,
            ),
            define.sink(
                "COEFFICIENTS",
                "Coefficients",
                "For each term of the trend, and each basis vector: estimate, se, and the interval "
                "from lower to upper. They are on the scale of any transform or link.",
                define.TABLE,
                optional=True,
                ticked=False,
            ),
            correlograms.definition(),
        ]

    def execute(self, run: Run) -> None:
        given = kriging.read_kriging_input(run, Placer(run, run.step(tr("Reading"), 0.0, 0.15)))
        width = min(run.integer("KNOTS"), len(given.data))
        count = len(given.targets.sites) * width
        if run.has("BASIS_VECTORS") and count > MOST_BASIS_VALUES:
            raise TooLargeError(
                f"The basis vectors have {count:,} values; the limit is {MOST_BASIS_VALUES:,}. "
                "Use fewer targets, or a wider spacing."
            )
        dry_run_targets(run, given.targets, "BASIS_VECTORS", width)
        basis = Basis(run.choice("BASIS"), run.integer("KNOTS"), run.choice("KERNEL"))
        kriging.require_raster_model(
            run, given.places, given.data, is_planar=given.places.on is None
        )
        progress = run.step(tr("Fitting"), 0.15, 0.55)
        model = kriging.fit(run, given.data, [basis], run.text("FIXED"), progress)
        kriging.write_kriging_outputs(run, given, Fitted(model))
        if run.has("BASIS_VECTORS"):
            _write_vectors(run, given.targets, model)
        if run.has("COEFFICIENTS"):
            _write_coefficients(run, model)
        if run.has("CORRELOGRAM"):
            found = sampled_correlograms(model, is_planar=given.places.on is None)
            correlograms.write_correlograms(run, given.field, dict(zip(("trend", "model"), found)))


def _write_coefficients(run: Run, model: Model) -> None:
    columns = basis_table(model, run.number("LEVEL"), run.progress.part(1.0, 1.0))
    write_columns(run, "COEFFICIENTS", columns)
    present(run, "COEFFICIENTS", run.title(run.text("FIELD"), tr("coefficients")))


def _write_vectors(run: Run, targets: Targets, model: Model) -> None:
    vectors = np.transpose(basis_vectors(model, targets.sites))
    columns = {f"basis_{number}": vector for number, vector in enumerate(vectors, start=1)}
    written = write_targets(run, targets, columns, run.progress.part(0.95, 1.0), "BASIS_VECTORS")
    looks = {
        name: styles.graduated(written.name(name), columns[name], tails=0)
        for name in list(columns)[:5]
    }
    present(run, "BASIS_VECTORS", run.title(run.text("FIELD"), tr("basis vectors")), looks)
