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


def save_model(
    model: Model | AreaStudy,
    path: str | os.PathLike[str],
    *,
    about: Mapping[str, Any] | None = None,
) -> None:
    """`about` is stored as it is; QGIS keeps the CRS and the field's name there."""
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
    """Opens a model of areas, or a `Model` on the network or table that it was fitted on."""
    content = read_envelope(path, of_kriging.KIND, of_areas.KIND, of_events.KIND)
    if content["kind"] == of_areas.KIND:
        return of_areas.area_model_from(content, path)
    if content["kind"] == of_events.KIND:
        return of_events.event_rate_from(content, path, on, progress)
    return of_kriging.model_from(content, path, on, surface, progress)
