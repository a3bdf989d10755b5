"""What the methods without standard errors share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...netkrig_core.api.toolkit.arrays import AnyArray
from ...netkrig_core.api.toolkit.messages import counted, warning
from ...netkrig_core.api.toolkit.models import (
    Observations,
    PlainValidation,
    negative_notes,
    repeat_notes,
    without_copies,
)
from ..parameters import common
from ..parameters import definitions as define
from ..parameters.translation import tr
from ..running.run import Run
from ..writing.looks import styles
from ..writing.looks.presenting import present
from .kriging import KrigingInput
from .outputs import write_targets


def option_definitions() -> list[Any]:
    """Defines the advanced parameters that the methods without standard errors share."""
    return [
        *common.where_to_predict(),
        *common.about_points(common.id_field()),
        *common.about_lines(),
        *common.raster_options(),
    ]


def output_definitions(columns: str) -> list[Any]:
    """Defines the outputs of such a method. `columns` tells the help what the prediction holds."""
    return [
        define.sink(
            "OUTPUT",
            "Prediction",
            f"The targets' own attributes, with {columns}.",
            define.ANY_SHAPE,
        ),
        define.sink(
            "CROSS_VALIDATION",
            "Cross-validation",
            "Each point predicted from the others: observed, pred and residual.",
            define.ANY_SHAPE,
            optional=True,
            ticked=False,
        ),
        common.raster_output("the prediction"),
        *common.error_outputs(),
    ]


def distinct(run: Run, data: Observations) -> Observations:
    """Drops the rows that only copy others, as kriging does, and logs notes on any repeats."""
    data = without_copies(data)
    run.tell([*data.notes, *repeat_notes(data)])
    return data


def write_outputs(
    run: Run, given: KrigingInput, columns: Mapping[str, AnyArray], left_out: AnyArray
) -> None:
    """Writes and styles the predictions and their cross-validation.

    `columns` have a value for each site of the targets, and `left_out` is each observation's
    leave-one-out prediction.
    """
    columns = {name: given.targets.gathered(column) for name, column in columns.items()}
    pred, check = columns["pred"], PlainValidation(given.data.values, left_out)
    for values, what in (
        (pred, "No prediction at {}"),
        (left_out, "The stated errors leave out {}"),
    ):
        if lacking := np.count_nonzero(np.isnan(values)):
            places = counted(lacking, "target" if values is pred else "point")
            run.tell([warning(f"{what.format(places)} that the others do not reach or surround.")])
    run.tell(negative_notes(given.data.measured, pred, "'Map a measured value' gives none."))
    written = write_targets(run, given.targets, columns, run.step(tr("Writing"), 0.7, 0.9))
    inside = columns["outside"] == 0 if "outside" in columns else None
    look = {tr("Prediction"): styles.graduated(written.name("pred"), pred, among=inside)}
    present(run, "OUTPUT", run.title(given.field), look)
    given.write_validation(run, check, {})
