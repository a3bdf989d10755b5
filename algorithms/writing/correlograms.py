"""Residual correlograms as a table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...netkrig_core.api.toolkit.models import Correlogram
from ..parameters import definitions as define
from ..parameters.translation import tr
from ..running.run import Run
from .looks.presenting import present
from .sinks import write_columns


def definition() -> Any:
    """Defines CORRELOGRAM, the table of the residuals' autocorrelation by distance."""
    return define.sink(
        "CORRELOGRAM",
        "Correlogram of the residuals",
        "For what is left after the trend or the whole model, by class of distance: its pairs, "
        "moran (Moran's I), the band from lower to upper that chance would keep to, and p.",
        define.TABLE,
        optional=True,
        ticked=False,
    )


def write_correlograms(run: Run, field: str, found: Mapping[str, Correlogram]) -> None:
    """Writes correlograms as one table. Each key of `found` says what was removed first."""
    columns = {"after": np.repeat(list(found), [len(own.pairs) for own in found.values()])}
    for name in ("distance", "pairs", "moran", "lower", "upper"):
        column = np.concatenate([getattr(own, name) for own in found.values()])
        columns[name] = column.astype(int if name == "pairs" else float)
    columns["p"] = np.concatenate([own.p_value for own in found.values()]).astype(float)
    write_columns(run, "CORRELOGRAM", columns)
    present(run, "CORRELOGRAM", run.title(field, tr("correlogram")))
