"""Checks on output files, made before any work is done."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessingFeatureSourceDefinition,
    QgsProcessingOutputLayerDefinition,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterFile,
    QgsProviderRegistry,
)

from ...netkrig_core.errors import NetKrigError
from ..shared.run import Run


def source_file(run: Run, name: str) -> Path | None:
    """The file behind an input, whether it was given as a path, a layer or a layer's id."""
    value: Any = run.parameters.get(name)
    if isinstance(value, QgsProcessingFeatureSourceDefinition):
        value = value.source.valueAsString(run.context.expressionContext())[0]
    if isinstance(value, str) and os.path.isfile(value.partition("|")[0]):
        return Path(value.partition("|")[0]).resolve()
    layer = value if isinstance(value, QgsMapLayer) else run.read("VectorLayer", name)
    if layer is None:
        return None
    path = (
        QgsProviderRegistry.instance().decodeUri(layer.providerType(), layer.source()).get("path")
    )
    return Path(path).resolve() if path and os.path.isfile(path) else None


def destination_file(run: Run, name: str) -> Path | None:
    """None for a temporary layer, or a table in a database."""
    value = run.parameters.get(name)
    if isinstance(value, QgsProcessingOutputLayerDefinition):
        value = value.sink.valueAsString(run.context.expressionContext())[0]
    if not isinstance(value, str) or value in ("", "TEMPORARY_OUTPUT"):
        return None
    provider, colon, _ = value.partition(":")
    if colon and len(provider) > 1 and provider.isalnum():
        return None
    return Path(value).resolve()


def check_destinations(run: Run) -> None:
    """Writing a file replaces all of it, so no output may share one with an input or another."""
    definitions = [d for d in run.algorithm.parameterDefinitions() if run.has(d.name())]
    inputs = (QgsProcessingParameterFeatureSource, QgsProcessingParameterFile)
    taken = {source_file(run, d.name()): d.name() for d in definitions if isinstance(d, inputs)}
    for name in (d.name() for d in definitions if d.isDestination()):
        path = destination_file(run, name)
        if path is None:
            continue
        if path in taken:
            raise NetKrigError(
                f"{name} would overwrite '{path}', which is also {taken[path]}. Choose a new file."
            )
        taken[path] = name
        if name == "RASTER" and path.suffix.lower() not in (".tif", ".tiff"):
            raise NetKrigError(f"The raster is a GeoTIFF, so '{path}' should end in .tif.")
        if os.path.isdir(path) or not os.access(path.parent, os.W_OK) or path.parent.is_file():
            raise NetKrigError(
                f"Could not write {name} to '{path}'. Choose a file in a folder that exists and "
                "that you may write to."
            )
