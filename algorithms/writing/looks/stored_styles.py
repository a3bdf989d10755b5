"""Styles kept with a result's file, so that it opens as it was first shown."""

from __future__ import annotations

import glob
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from osgeo import gdal, ogr
from qgis.core import QgsMapLayer, QgsProviderRegistry, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtXml import QDomDocument

from ....netkrig_core import NetKrigError
from ....netkrig_core.api.toolkit.messages import warning
from ....netkrig_core.api.toolkit.models import write_atomically
from ...files.datasets import SQLITE_DRIVERS, STYLE_TABLE, opened, query
from ...files.destination import Destination
from ...running.run import Run
from ..features import reopened
from ..guards.clashes import same_place
from .styles import Style

_MARK = "Made by NetKrig"
_STYLE_COLUMNS = {  # QGIS's own
    **dict.fromkeys(["f_table_catalog", "f_table_schema", "f_table_name"], ogr.OFTString),
    **dict.fromkeys(["f_geometry_column", "styleName", "styleQML"], ogr.OFTString),
    "useAsDefault": ogr.OFTInteger,
    **dict.fromkeys(["description", "styleSLD", "owner", "ui"], ogr.OFTString),
    "update_time": ogr.OFTDateTime,
}


def store_styles(
    run: Run, destination: Destination, styles: Mapping[str, Style], properties: Mapping[str, str]
) -> None:
    """Saves an output's styles: inside a database, and otherwise in files beside the result.

    The first is the default.
    """
    path, source = destination.path, run.results[destination.name]
    if path is None or destination.request.useRemapping():
        return
    if destination.provider == "spatialite":
        source = f"{path}|layername={destination.table}"
    layer = reopened(source) if destination.provider else QgsRasterLayer(source)
    if not layer.isValid() or not layer.isSpatial():
        return
    for key, value in properties.items():
        layer.setCustomProperty(key, value)
    try:
        if destination.driver in SQLITE_DRIVERS:
            _store_in_database(layer, styles, path)
        else:
            _store_in_files(run, layer, styles, destination, path)
    except (NetKrigError, OSError) as error:
        run.tell([warning(f"{destination.name} is complete, but not all its styles. {error}")])


def _store_in_database(layer: QgsMapLayer, styles: Mapping[str, Style], path: Path) -> None:
    """Through GDAL. QGIS's own way changes the file's journal, which breaks its open layers on
    3.22, and would ask in a window before it replaced a style.
    """
    table = QgsProviderRegistry.instance().decodeUri("ogr", layer.source()).get("layerName")
    texts = {name: _document(layer, style) for name, style in styles.items()}
    with opened(path, to_update=True) as dataset:
        try:
            if dataset is None:
                raise RuntimeError(f"'{path.name}' does not open")
            _replace_rows(dataset, dataset.GetLayer(table or 0), texts)
        except RuntimeError as error:
            raise NetKrigError(f"{error}.") from error


def _replace_rows(dataset: Any, layer: Any, texts: Mapping[str, str]) -> None:
    """The user's own styles stay, unless they have one of these names."""
    table = dataset.GetLayerByName(STYLE_TABLE)
    if table is None:
        table = dataset.CreateLayer(STYLE_TABLE, None, ogr.wkbNone, ["FID=id"])
        for name, kind in _STYLE_COLUMNS.items():
            column = ogr.FieldDefn(name, kind)
            column.SetSubType(ogr.OFSTBoolean if name == "useAsDefault" else ogr.OFSTNone)
            table.CreateField(column)
    failures = []
    for row in [row for row in table if row["f_table_name"] == layer.GetName()]:
        row["useAsDefault"] = 0
        is_stale = row["description"] == _MARK or row["styleName"] in texts
        failures.append(table.DeleteFeature(row.GetFID()) if is_stale else table.SetFeature(row))
    # QGIS's SpatiaLite provider looks for no schema, and its OGR provider for an empty one.
    is_spatialite = query(dataset, "SELECT 1 FROM sqlite_master WHERE name = 'spatialite_history'")
    for schema in ("", None) if is_spatialite else ("",):
        for position, (name, text) in enumerate(texts.items()):
            row = ogr.Feature(table.GetLayerDefn())
            cells = ("", schema, layer.GetName(), layer.GetGeometryColumn(), name, text)
            for column, cell in zip(_STYLE_COLUMNS, (*cells, int(position == 0), _MARK)):
                row[column] = cell
            failures.append(table.CreateFeature(row))
    if any(failures):
        raise RuntimeError(gdal.GetLastErrorMsg())


def _document(layer: QgsMapLayer, style: Style) -> str:
    layer.setRenderer(style(layer))
    document = QDomDocument()
    kinds = QgsMapLayer.StyleCategory
    categories = kinds.Symbology | kinds.CustomProperties
    if layer.temporalProperties().isActive():
        categories |= kinds.Temporal
    if isinstance(layer, QgsVectorLayer) and layer.labelsEnabled():
        categories |= kinds.Labeling
    layer.exportNamedStyle(document, categories=categories)
    return document.toString(2)


def _store_in_files(
    run: Run, layer: QgsMapLayer, styles: Mapping[str, Style], destination: Destination, path: Path
) -> None:
    """QGIS applies `name.qml` to every file called `name`, so only a lone layer may have that."""
    usual = path.with_suffix(".qml")
    for earlier in (usual, *path.parent.glob(f"{glob.escape(path.name)}.*qml")):
        if _owner(earlier) == _tag(path):
            earlier.unlink()
    namesakes = _namesakes(destination, path)
    for other in namesakes:
        if _owner(usual) == _tag(other):  # it would give this layer the other's classes
            usual.replace(other.with_name(f"{other.name}.qml"))
            text = f"'{other.name}' and '{path.name}' cannot share a style, so the first one's"
            run.tell([warning(f"{text} is now in '{other.name}.qml'.")])
    for position, (name, style) in enumerate(styles.items()):
        words = re.sub(r"\W+", "_", name.lower()).strip("_")
        file = path.with_name(f"{path.name}.{words}.qml")
        if position == 0 and not namesakes and not usual.exists():
            file = usual
        elif position == 0:
            text = f"'{usual.name}' is taken, or would style another file too. The style of"
            run.tell([warning(f"{text} '{path.name}' is in '{file.name}': use Load Style.")])
        if file.exists():
            raise NetKrigError(f"'{file.name}' is not NetKrig's, and is left as it is.")
        write_atomically(file, f"{_document(layer, style)}<!--{_MARK}: {_tag(path)}-->\n")


def _namesakes(destination: Destination, path: Path) -> list[Path]:
    """The other files of this name that hold layers of the same kind, vector or raster."""

    def is_alike(file: Path) -> bool:
        with opened(file) as dataset:
            if dataset is None:
                return False
            return bool(dataset.GetLayerCount() if destination.provider else dataset.RasterCount)

    return [
        file
        for file in sorted(path.parent.iterdir())
        if file.stem.casefold() == path.stem.casefold()
        and not any(same_place(file, own) for own in (path, *destination.parts))
        and is_alike(file)
    ]


def _tag(path: Path) -> str:
    """Which of the files of one name a style is for. It still holds if they are all renamed."""
    return path.suffix[1:].lower()


def _owner(file: Path) -> str:
    """Empty for a style of the user's: QGIS drops the mark when they save over one of ours."""
    text = file.read_text("utf-8", "replace") if file.is_file() else ""
    return "".join(re.findall(f"<!--{_MARK}: (.*?)-->", text))
