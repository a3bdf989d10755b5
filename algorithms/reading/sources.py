"""Where an input is kept: every file and table that it is read from."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsDataSourceUri,
    QgsMapLayer,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingUtils,
    QgsProperty,
    QgsProviderRegistry,
    QgsVectorLayer,
    QgsVirtualLayerDefinition,
)
from qgis.PyQt.QtCore import QUrl

from ..shared.run import Run
from .datasets import contents_of

_ARCHIVE = re.compile(r"(/vsi\w+/)+\{?")


@dataclass(frozen=True)
class Store:
    """A file, or a database on a server. With no `table`, any part of it may be in use."""

    place: Path | str
    table: str = ""


def source_file(run: Run, name: str) -> Path | None:
    """The file behind an input, whether it was given as a path, a layer or a layer's id."""
    path = _parts_of(_source(run, name)).get("path")
    return Path(path) if path and os.path.isfile(path) else None


def source_layer(run: Run, name: str) -> QgsMapLayer | None:
    """The layer behind an input, unless it was given as a file."""
    source = _source(run, name)
    return source if isinstance(source, QgsMapLayer) else None


def stores_of(run: Run, name: str) -> list[Store]:
    return list(_stores(run, _source(run, name), set()))


def server_table(provider: str, uri: str) -> Store:
    parts = QgsDataSourceUri(uri)
    database = parts.database() or parts.service()  # a host has too many spellings to compare
    return Store(f"{provider}:{database}", f"{parts.schema() or 'public'}.{parts.table()}")


def _source(run: Run, name: str) -> QgsMapLayer | str | None:
    value: Any = run.parameters.get(name)
    value = getattr(value, "sink", value)  # an earlier step's output, in a model
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        value = value.source
    if isinstance(value, QgsProperty):
        value = value.value(run.context.expressionContext())[0]
    if not isinstance(value, str):
        return value if isinstance(value, QgsMapLayer) else None
    is_file = os.path.exists(value.partition("|")[0])
    may_load = not is_file and run.algorithm.parameterDefinition(name).type() != "extent"
    layer = QgsProcessingUtils.mapLayerFromString(value, run.context, may_load)
    return value if layer is None else layer


def _parts_of(source: QgsMapLayer | str | None) -> dict[str, Any]:
    registry = QgsProviderRegistry.instance()
    if isinstance(source, QgsMapLayer):
        return registry.decodeUri(source.providerType(), source.source())
    return registry.decodeUri("ogr", source) if source else {}


def _stores(run: Run, source: QgsMapLayer | str | None, seen: set[str]) -> Iterator[Store]:
    parts = _parts_of(source)
    if parts.get("path"):
        yield from _file_stores(parts)
    if not isinstance(source, QgsVectorLayer) or source.id() in seen:
        return
    seen.add(source.id())
    if not parts.get("path") and QgsDataSourceUri(source.source()).table():
        yield server_table(source.providerType(), source.source())
    for other in _layers_behind(source):
        yield from _stores(run, _layer_or_text(run, other), seen)


def _layer_or_text(run: Run, text: str) -> QgsMapLayer | str:
    layer = run.context.getMapLayer(text)
    return text if layer is None else layer


def _layers_behind(layer: QgsVectorLayer) -> list[str]:
    """The ids or sources of the layers that it is joined to, or that a virtual layer queries."""
    behind = [join.joinLayerId() for join in layer.vectorJoins()]
    behind += [dependency.layerId() for dependency in layer.dependencies()]
    if layer.providerType() == "virtual":
        definition = QgsVirtualLayerDefinition.fromUrl(QUrl(layer.source()))
        behind += [part.reference() or part.source() for part in definition.sourceLayers()]
    return behind


def _file_stores(parts: dict[str, Any]) -> Iterator[Store]:
    path = _outermost(parts["path"])
    contents = contents_of(path)
    table, position = parts.get("layerName") or "", parts.get("layerId") or 0
    if not table and position < len(contents.layers):
        table = contents.layers[position]
    is_query = str(parts.get("subset", "")).lstrip().lower().startswith(("select", "with"))
    is_derived = is_query or table.lower() in map(str.lower, contents.derived)
    yield Store(path, "" if is_derived or not contents.layers else table)
    yield from (Store(file) for file in contents.files if file != path)


def _outermost(path: str) -> Path:
    """The archive itself, for a path that leads into one."""
    inner = Path(_ARCHIVE.sub("", path).replace("}", "") if _ARCHIVE.match(path) else path)
    return next(filter(os.path.isfile, (inner, *inner.parents)), inner)
