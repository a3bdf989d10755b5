"""What a run says about the flow along its lines."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.core import QgsGeometry, QgsWkbTypes

from ...netkrig_core import NetKrigError
from ...netkrig_core.api.toolkit.arrays import Floats
from ...netkrig_core.api.toolkit.messages import Note, listing
from ...netkrig_core.api.toolkit.places import Lines
from ..layers.frame import Frame
from ..layers.layer import Layer
from ..running.run import Run


def are_streams(run: Run) -> bool:
    """Whether the run says that its lines are streams, by STREAMS or by an input for rivers."""
    return run.flag("STREAMS") or any(map(run.has, ("FLOW_FIELD", "OUTLETS", "ACCUMULATE_FIELDS")))


def read_flow(run: Run, layer: Layer, lines: Lines, frame: Frame) -> dict[str, Any]:
    """Reads the streams' sizes, outlets, direction and falls, as options of `build_network`."""
    options: dict[str, Any] = {
        "runs_upstream": run.flag("FLOW_REVERSED"),
        "streams": are_streams(run),
    }
    if run.has("FLOW_FIELD"):
        options["flow"] = _sizes(run, layer, lines)
    if run.has("OUTLETS"):
        options["outlets"] = (
            run.read("Source", "OUTLETS") if run.is_assumed("OUTLETS") else _marks(run, frame)
        )
    if options["streams"] and QgsWkbTypes.hasZ(layer.wkb_type):
        options["falls"] = list(map(_fall, layer.geometries))
    return options


def _sizes(run: Run, layer: Layer, lines: Lines) -> Floats:
    field = run.text("FLOW_FIELD")
    sizes = layer.numbers(field)
    lacking = [layer.ids[row] for row in np.unique(lines.feature[~(sizes[lines.feature] >= 0)])]
    if lacking:
        raise NetKrigError(
            f"{layer.where(field)}, is empty or negative in the features {listing(lacking)}. Fill "
            "it in, or choose no flow field, so that stream models use Shreve's order."
        )
    run.tell(
        [
            Note(
                "Where streams meet, each one's influence on the water below is set by its "
                f"'{field}'."
            )
        ]
    )
    return sizes


def _marks(run: Run, frame: Frame) -> Floats:
    layer = Layer(run, "OUTLETS", "points")
    xy = layer.points()
    if not np.isfinite(xy).all():
        raise NetKrigError(f"{layer.title} has an outlet with no geometry. Draw or delete it.")
    return frame.bring_in(run, layer, xy)


def _fall(geometry: QgsGeometry) -> float:
    if geometry.isEmpty():
        return 0.0
    curves = [
        part for part in geometry.constParts() if part.dimension() == 1 and not part.isEmpty()
    ]
    return sum(curve.startPoint().z() - curve.endPoint().z() for curve in curves)
