"""Storing a run's choices in a model file, and taking them up again."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem

from ...netkrig_core import Model, NetKrigError, Progress, save_model
from ...netkrig_core.api.files import OF_EVENTS, OF_KRIGING, model_in
from ...netkrig_core.api.toolkit.decisions import EventRate
from ...netkrig_core.api.toolkit.models import BAD_CONTENT, damaged, read_envelope
from ..layers.frame import frame_in
from ..parameters import common
from ..parameters import definitions as define
from ..reading.lines import class_field
from ..reading.places import Placer
from ..reading.rasters import changed_raster_notes
from ..reading.wanted.read_targets import read_targets
from ..reading.wanted.targets import Targets
from ..running.run import Run
from ..writing.sinks import USUAL_WIDTH
from .outputs import dry_run_targets

_REMEMBERED_FIELDS = (
    "FLOW_FIELD",
    "GROUP_FIELD",
    "REPLICATE_FIELD",
    "EFFORT_FIELD",
    "TRIALS_FIELD",
    "CLASS_FIELD",
    "MATCH_FIELD",
    "LINE_MATCH_FIELD",
    "BRIDGE_FIELD",
    "TIME_FIELD",
    "HEADING_FIELD",
)


@dataclass(frozen=True)
class SavedModel:
    """A model loaded from its file, the name of what it predicts, and a `Placer` for targets."""

    field: str
    model: Model
    places: Placer

    def read_targets(self, run: Run, width: int = USUAL_WIDTH) -> Targets:
        """`width` is the number of new columns that OUTPUT will have."""
        targets = read_targets(run, self.places, None, self.model.data)
        dry_run_targets(run, targets, width=width)
        return targets


def input_definitions() -> list[Any]:
    """Defines the main inputs for a saved model: its file, lines, targets and rasters."""
    model = define.file_input(
        "MODEL",
        "Model file",
        "From a tool under 'Make a map'. The dialog opens on that of the latest map.",
        "JSON files (*.json)",
    )
    lines = define.layer(
        "NETWORK", "Lines", "Those that the model was fitted on.", define.LINE, optional=True
    )
    return [
        define.opening_on(model, "model"),
        define.opening_on(lines, "lines of the model"),
        common.targets(common.WHERE_TO_PREDICT),
        common.raster_covariates(),
    ]


def option_definitions(*further: Any) -> list[Any]:
    """Defines the advanced parameters of the algorithms that use a saved model.

    `further` ones also say where or when to predict.
    """
    where = *further, common.target_id_field(), common.spacing(), common.max_snap()
    return [
        *define.advanced("Where to predict", *where),
        *define.advanced("Distances", common.distances()),
    ]


def write_model(run: Run, field: str, places: Placer, model: Model) -> None:
    """Saves the model, with the run's CRS and field names, if a model file was asked for."""
    if run.path("MODEL"):
        about: dict[str, Any] = {name.lower(): run.text(name) for name in _REMEMBERED_FIELDS}
        about.update(field=field, class_field=class_field(run), crs=places.crs.toWkt())
        if not isinstance(model, EventRate):
            about["line_covariates"] = run.field_names("LINE_COVARIATES")
            about["raster_covariates"] = list(places.bands)
        save_model(model, run.path("MODEL"), about=about)


def read_saved_model(
    run: Run, progress: Progress, content: Mapping[str, Any] | None = None
) -> SavedModel:
    """Loads a kriging or event rate model from the MODEL file, or from its `content` if given.

    Everything is brought into the model's CRS, and joined by the model's rules.
    """
    path = run.read("File", "MODEL")
    content = content or read_envelope(path, OF_KRIGING, OF_EVENTS)
    is_a_rate = content["kind"] == OF_EVENTS  # it holds its own covariates
    try:
        about, source = content["about"], content["distances"]
        rasters = list(about.get("raster_covariates", []))
        run.assume({name: about.get(name.lower(), "") for name in _REMEMBERED_FIELDS})
        run.assume(
            {
                "COVARIATES": [
                    c["name"]
                    for c in content["covariates"]
                    if c["name"] not in rasters and not is_a_rate
                ],
                "RASTER_NAMES": rasters,
                "CATEGORIES": [
                    c["name"]
                    for c in content["covariates"]
                    if any(isinstance(value, str) for value in c["values"])
                ],
                "LINE_COVARIATES": about.get("line_covariates", []),
                "JUNCTIONS": source.get("junctions", "vertices"),
                "TOLERANCE": float(source.get("tolerance", 1.0)),
                "TABLE_RULE": source.get("rule", "as_given"),
                "FLOW_REVERSED": source.get("runs_upstream", False),
                "CARRIAGEWAYS": source.get("carriageways", "as_drawn"),
                "STREAMS": source.get("streams", False),
                "OUTLETS": list(source.get("outlets", [])),
            }
        )
        crs = QgsCoordinateReferenceSystem.fromWkt(about.get("crs", ""))
        xy = np.array(content["sites"]["xy"], float).reshape(-1, 2)
        frame = frame_in(run, crs, "The model", xy, surface=source["surface"])
    except BAD_CONTENT as error:
        raise damaged(path, f"a part is missing ({error})") from error
    if is_a_rate:
        run.assume({"RASTER_COVARIATES": []})
    if source["source"] == "none" and run.has("DISTANCES"):
        raise NetKrigError("This model was fitted with no distance table. Leave it out.")
    places = Placer(run, progress.part(0.0, 0.6), frame=frame)
    model = model_in(
        content, path, places.on, surface=frame.surface, progress=progress.part(0.6, 1.0)
    )
    run.tell(model.notes)
    places.data = model.data
    places.cells = model.tally.cells if isinstance(model, EventRate) else None
    run.tell(changed_raster_notes(run, places.bands, model.data, places.crs))
    return SavedModel(str(about.get("field", "value")), model, places)
