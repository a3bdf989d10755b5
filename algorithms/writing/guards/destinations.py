"""Where an output goes, worked out from any of the ways that it can be spelt."""

from __future__ import annotations

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsDataSourceUri,
    QgsProcessingOutputLayerDefinition,
    QgsProviderRegistry,
    QgsVectorFileWriter,
)

from ....netkrig_core import NetKrigError
from ...files.datasets import DATABASE_DRIVERS
from ...files.destination import Destination, as_stored
from ...running.run import Run

SHAPEFILE, MAPINFO = "ESRI Shapefile", "MapInfo File"
_WITH_TABLES = (*DATABASE_DRIVERS, "XLSX", "ODS")  # others can only be written whole
_PROVIDER = re.compile(r"(\w{2,}(?=://)|.{3,}?):(?://)?(.*)", re.DOTALL)  # C: is a drive


def destination_of(run: Run, definition: Any) -> Destination:
    """Works out the provider, file and table that an output parameter's value stands for."""
    name, value = definition.name(), run.parameters[definition.name()]
    request = value
    if not isinstance(value, QgsProcessingOutputLayerDefinition):
        request = QgsProcessingOutputLayerDefinition(value)
    text = request.sink.valueAsString(run.context.expressionContext())[0].strip()
    if not text:
        raise NetKrigError(f"The expression for {name} gives no file name.")
    found = Destination(name, request, text)
    if definition.type() != "sink":
        return found if text == "TEMPORARY_OUTPUT" else replace(found, path=_absolute(text))
    if text == "TEMPORARY_OUTPUT" or text.startswith("memory:"):
        return replace(found, provider="memory")
    if not (match := _PROVIDER.fullmatch(text)):
        return _in_file(found, *text.partition("|layername=")[::2])
    provider, uri = match[1].replace("postgis", "postgres"), QgsDataSourceUri(match[2])
    if provider == "ogr" and match[2].startswith("PG:"):
        raise NetKrigError(f"Could not write {name}: a PostGIS table starts with 'postgres://'.")
    if provider == "ogr":
        file, _, table = (uri.database() or match[2]).partition("|layername=")
        found = _in_file(found, file, table or (uri.table() if uri.database() else ""))
        usual = found.usual_table if found.driver in _WITH_TABLES else ""
        return replace(found, table=found.table or usual, names_table=True)
    if QgsProviderRegistry.instance().providerMetadata(provider) is None:
        raise NetKrigError(
            f"Could not write {name} to '{text}': QGIS takes what stands before the colon for a "
            "kind of database, and knows none of that name. Give a plain path, with no colon."
        )
    if provider == "spatialite":
        found = replace(found, path=_absolute(uri.database()), driver="SQLite", names_table=True)
        return replace(found, provider=provider, table=uri.table())
    return replace(found, provider=provider)


def server_uri(destination: Destination) -> str:
    """Gives a database destination's URI, without the provider's name in front."""
    return _PROVIDER.sub(r"\2", destination.text)


def _in_file(found: Destination, file: str, table: str) -> Destination:
    """As in QGIS, a name with no known extension is a GeoPackage's."""
    driver = QgsVectorFileWriter.driverForExtension(os.path.splitext(file)[1])
    if not driver and not os.path.isdir(file):
        file += ".gpkg"
    path, driver = _absolute(file), driver or "GPKG"
    if path.suffix.lower() == ".shp":  # GDAL writes it so, and QGIS would look for another
        path = path.with_suffix(".shp")
    text = found.text if found.request.useRemapping() else str(path)
    return replace(
        found,
        text=text,
        provider="ogr",
        path=path,
        driver=driver,
        table=as_stored(table, driver) if driver in _WITH_TABLES else "",
        names_table=bool(table),
    )


def _absolute(file: str) -> Path:
    """Not normalised, since `link/..` leads elsewhere than it seems to."""
    return Path(file).absolute()
