"""Saving and opening any kind of model."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from ..data.tables.distance_table import DistanceTable
from ..inference.model import Model
from ..network.network import Network
from ..network.surface import Surface
from ..storage import model_file as of_kriging
from ..storage.envelope import read_envelope
from ..support.errors import NetKrigError
from ..support.progress import SILENT, Progress
from ..tasks.areas import model_file as of_areas
from ..tasks.areas.study import AreaStudy
from ..tasks.events import model_file as of_events
from ..tasks.events.rate import EventRate

OF_KRIGING, OF_AREAS, OF_EVENTS = of_kriging.KIND, of_areas.KIND, of_events.KIND


def save_model(
    model: Model | AreaStudy,
    path: str | os.PathLike[str],
    *,
    about: Mapping[str, Any] | None = None,
) -> None:
    """Writes a model to a JSON file, which every later release opens (docs/model-file.md).

    Args:
        model: what `fit`, `event_rate` or `fit_areas` returned.
        path: the file. An older one is replaced only once the new one is whole.
        about: stored as it is. QGIS keeps the CRS and the field's name there.
    """
    if isinstance(model, AreaStudy):
        of_areas.save_area_model(model, path, about or {})
    elif isinstance(model, EventRate):
        of_events.save_event_rate(model, path, about or {})
    elif isinstance(model, Model):
        of_kriging.save_model(model, path, about=about)
    else:
        raise NetKrigError(
            "Save what `fit`, `event_rate` or `fit_areas` returned: of areas, the whole study."
        )


def load_model(
    path: str | os.PathLike[str],
    on: Network | DistanceTable | None = None,
    *,
    surface: Surface | None = None,
    progress: Progress = SILENT,
) -> Any:
    """Opens a model file, as a `Model`, an event rate or a model of areas.

    Args:
        path: the file, from `save_model` or from QGIS.
        on: the network or distance table that it was fitted on, if any.
        surface: for a model in the plane, what its coordinates are on, if the file has no CRS.
    """
    content = read_envelope(path, OF_KRIGING, OF_AREAS, OF_EVENTS)
    return model_in(content, path, on, surface=surface, progress=progress)


def model_in(
    content: Mapping[str, Any],
    path: str | os.PathLike[str],
    on: Network | DistanceTable | None = None,
    *,
    surface: Surface | None = None,
    progress: Progress = SILENT,
) -> Any:
    """The second step of `load_model`: the model in a file's `content`, from `read_envelope`."""
    if not (on is None or isinstance(on, (Network, DistanceTable))):
        raise NetKrigError(
            "A model opens on what `build_network` or `read_distance_table` returns, made as it "
            "was for the fit."
        )
    if content["kind"] == OF_AREAS:
        return of_areas.area_model_from(content, path)
    if content["kind"] == OF_EVENTS:
        return of_events.event_rate_from(content, path, on, progress)
    return of_kriging.model_from(content, path, on, surface, progress)
