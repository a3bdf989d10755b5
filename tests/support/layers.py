"""Real QGIS layers in, and algorithms run by id."""

import re

import numpy as np
from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsFeature,
    QgsGeometry,
    QgsProcessingFeedback,
    QgsProject,
    QgsVectorFileWriter,
    QgsVectorLayer,
)

UTM = "EPSG:32633"
ORIGIN = np.array([500_000.0, 5_200_000.0])


def wkt_layer(kind, shapes, crs=UTM, name="layer", /, **columns):
    def type_of(cells):
        given = [cell for cell in cells if cell is not None]
        if any(isinstance(cell, str) for cell in given):
            return "string"
        return "integer" if given and all(isinstance(c, int) for c in given) else "double"

    columns = {key: np.asarray(cells, object).tolist() for key, cells in columns.items()}
    uri = f"{kind}?" + "&".join(f"field={key}:{type_of(cells)}" for key, cells in columns.items())
    layer = QgsVectorLayer(uri, name, "memory")
    layer.setCrs(QgsCoordinateReferenceSystem(crs))
    features = []
    for row, shape in enumerate(shapes):
        feature = QgsFeature(layer.fields())
        feature.setAttributes([cells[row] for cells in columns.values()])
        if shape is not None:
            feature.setGeometry(QgsGeometry.fromWkt(shape))
        features.append(feature)
    assert layer.dataProvider().addFeatures(features)[0]
    return layer


def coordinates(xy, origin=ORIGIN):
    return ", ".join(f"{x!r} {y!r}" for x, y in (np.asarray(xy, float) + origin).tolist())


def line_layer(lines, crs=UTM, origin=ORIGIN, **columns):
    shapes = [f"LineString({coordinates(line, origin)})" for line in lines]
    return wkt_layer("LineString", shapes, crs, "lines", **columns)


def point_layer(points, crs=UTM, origin=ORIGIN, **columns):
    shapes = [None if p is None else f"Point({coordinates([p], origin)})" for p in points]
    return wkt_layer("Point", shapes, crs, "points", **columns)


def table_layer(**columns):
    return wkt_layer("None", [None] * len(next(iter(columns.values()))), "", "table", **columns)


def reprojected(layer, crs):
    transform = QgsCoordinateTransform(
        layer.crs(), QgsCoordinateReferenceSystem(crs), QgsProject.instance()
    )
    shapes = [feature.geometry() for feature in layer.getFeatures()]
    for shape in shapes:
        shape.transform(transform)
    kind = shapes[0].constGet().geometryType()
    return wkt_layer(kind, [s.asWkt(17) for s in shapes], crs, layer.name(), **columns_of(layer))


def saved(layer, path):
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = QgsVectorFileWriter.driverForExtension(path.suffix)
    options.fileEncoding = "UTF-8"
    if path.suffix == ".csv" and layer.isSpatial():
        options.layerOptions = ["GEOMETRY=AS_WKT", "CREATE_CSVT=YES"]
    context = QgsProject.instance().transformContext()
    assert QgsVectorFileWriter.writeAsVectorFormatV3(layer, str(path), context, options)[0] == 0
    return str(path)


def opened(layer):
    return QgsVectorLayer(layer, "output") if isinstance(layer, str) else layer


def columns_of(layer):
    layer = opened(layer)
    rows = [feature.attributes() for feature in layer.getFeatures()]
    return {
        name: [None if hasattr(row[i], "isNull") else row[i] for row in rows]
        for i, name in enumerate(layer.fields().names())
    }


def numbers(layer, field):
    return np.array(columns_of(layer)[field], float)


def by_id(message):
    """Without the dialog's words before each parameter's id."""
    return re.sub(r"(?<!\w)'(?:[^']|(?<=\w)'(?=\w))*' \(([A-Z_]+)\)", r"\1", str(message))


class Log(QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.warnings, self.text, self.steps, self.red, self.grey = "", "", "", "", ""

    def setProgressText(self, text):
        self.steps += text + "\n"

    def pushInfo(self, text):
        self.text += text + "\n"

    def pushWarning(self, text):
        self.warnings += text + "\n"
        self.text += text + "\n"

    def pushDebugInfo(self, text):
        self.grey += text + "\n"
        self.text += text + "\n"

    def reportError(self, text, fatal=False):
        self.red += text + "\n"
        self.pushWarning(text)


def run(algorithm, log=None, **parameters):
    """The results, with the log under "log". OUTPUT is a memory layer unless it is given."""
    import processing

    log = log or Log()
    parameters = {"OUTPUT": "memory:", **parameters}
    return {**processing.run(f"netkrig:{algorithm}", parameters, feedback=log), "log": log}
