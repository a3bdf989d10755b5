"""Short ways to define a parameter, each with its help, on QGIS 3.22 to 4."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingOutputBoolean,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterPoint,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorLayer,
)

from .choices import Choice
from .translation import tr

Definition = Any  # a QgsProcessingParameterDefinition; QGIS ships no types for mypy

POINT = QgsProcessing.SourceType.TypeVectorPoint
LINE = QgsProcessing.SourceType.TypeVectorLine
POLYGON = QgsProcessing.SourceType.TypeVectorPolygon
ANY_SHAPE = QgsProcessing.SourceType.TypeVectorAnyGeometry
TABLE = QgsProcessing.SourceType.TypeVector
OPENS_ON = "opens_on"  # a key of a parameter's metadata


def _helped(definition: Definition, help_text: str) -> Definition:
    definition.setHelp(tr(help_text))
    return definition


def opening_on(definition: Definition, *likely: str) -> Definition:
    """Has the dialog fill this input from the project as it opens, and returns the input.

    `likely` are the kinds of input to look for, in turn; `dialogs.openings` lists them.
    """
    definition.setMetadata({OPENS_ON: list(likely)})
    return definition


def advanced(heading: str, *definitions: Definition) -> list[Definition]:
    """Moves a run of related parameters to the dialog's Advanced section, and returns them.

    QGIS's dialogs have no headings, so each title starts with the run's, as in "Time: season".
    """
    for definition in definitions:
        title = definition.description()
        if not title[1].isupper():  # an abbreviation keeps its capital
            title = title[0].lower() + title[1:]
        definition.setDescription(f"{tr(heading)}: {title}")
        definition.setFlags(definition.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return list(definitions)


def layer(name: str, title: str, help_text: str, *kinds: Any, optional: bool = False) -> Definition:
    """Defines an input of features, of any of these `kinds` of geometry.

    QGIS lists tables only if TABLE is the one kind, and then it lists every vector layer.
    """
    source = QgsProcessingParameterFeatureSource(name, tr(title), list(kinds), optional=optional)
    return _helped(source, help_text)


def whole_layer(name: str, title: str, help_text: str, *, optional: bool = False) -> Definition:
    """Defines an input of a vector layer with its style, which a source of features lacks."""
    definition = QgsProcessingParameterVectorLayer(name, tr(title), [ANY_SHAPE], optional=optional)
    return _helped(definition, help_text)


def crs(name: str, title: str, help_text: str) -> Definition:
    """Defines an optional input of a coordinate reference system."""
    return _helped(QgsProcessingParameterCrs(name, tr(title), optional=True), help_text)


def rasters(name: str, title: str, help_text: str) -> Definition:
    """Defines an optional input of any number of raster layers."""
    kind = QgsProcessing.SourceType.TypeRaster
    return _helped(
        QgsProcessingParameterMultipleLayers(name, tr(title), kind, optional=True), help_text
    )


def field(
    name: str, title: str, help_text: str, of: str, *, optional: bool = True, several: bool = False
) -> Definition:
    """Defines a choice among the fields of the layer parameter `of`.

    Fields of any type are offered, since numbers are often stored as text.
    """
    definition = QgsProcessingParameterField(
        name, tr(title), parentLayerParameterName=of, allowMultiple=several, optional=optional
    )
    if not optional:  # QGIS would open on the first field, which is mostly an id
        definition.setGuiDefaultValueOverride("")
    return _helped(definition, help_text)


class _UsuallyNeededField(QgsProcessingParameterField):
    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        return not value or super().checkValueIsAcceptable(value, context)


def usually_needed_field(name: str, title: str, help_text: str, of: str) -> Definition:
    """Defines a field that the dialog does not call optional, though another input may replace it.

    The algorithm must check that one of the two is given.
    """
    definition = _UsuallyNeededField(name, tr(title), parentLayerParameterName=of)
    definition.setGuiDefaultValueOverride("")
    return _helped(definition, help_text)


def number(
    name: str,
    title: str,
    help_text: str,
    default: float | None = None,
    *,
    least: float | None = 0,
    most: float | None = None,
    whole: bool = False,
) -> Definition:
    """Defines an input of a number, which is optional if it has no default."""
    types = QgsProcessingParameterNumber.Type
    definition = QgsProcessingParameterNumber(
        name, tr(title), types.Integer if whole else types.Double, default, default is None
    )
    if least is not None:
        definition.setMinimum(least)
    if most is not None:
        definition.setMaximum(most)
    return _helped(definition, help_text)


def choice(
    name: str, title: str, help_text: str, words: Mapping[str, str], default: str | list[str] | None
) -> Definition:
    """Defines a list of options. `words` maps each one's name to what the dialog shows.

    Several may be chosen if the default is a list, and none if it is None.
    """
    translated = {option: tr(text) for option, text in words.items()}
    return _helped(Choice(name, tr(title), translated, default), help_text)


def flag(name: str, title: str, help_text: str, *, default: bool = False) -> Definition:
    """Defines a check box."""
    return _helped(QgsProcessingParameterBoolean(name, tr(title), default), help_text)


def text(name: str, title: str, help_text: str) -> Definition:
    """Defines an optional input of text."""
    return _helped(QgsProcessingParameterString(name, tr(title), optional=True), help_text)


def sink(
    name: str, title: str, help_text: str, kind: Any, *, optional: bool = False, ticked: bool = True
) -> Definition:
    """Defines an output layer or table. An optional one is made by default if it is `ticked`."""
    definition = QgsProcessingParameterFeatureSink(name, tr(title), kind, None, optional, ticked)
    return _helped(definition, help_text)


def point(name: str, title: str, help_text: str) -> Definition:
    """Defines an optional input of one position on the map."""
    return _helped(QgsProcessingParameterPoint(name, tr(title), optional=True), help_text)


def extent(name: str, title: str, help_text: str) -> Definition:
    """Defines an optional input of a rectangle on the map."""
    return _helped(QgsProcessingParameterExtent(name, tr(title), optional=True), help_text)


def raster_output(name: str, title: str, help_text: str) -> Definition:
    """Defines an optional output raster, which is not made by default."""
    return _helped(
        QgsProcessingParameterRasterDestination(name, tr(title), None, True, False), help_text
    )


def file_input(
    name: str, title: str, help_text: str, filters: str, *, optional: bool = False
) -> Definition:
    """Defines an input file. `filters` are the file types that its dialog offers."""
    return _helped(
        QgsProcessingParameterFile(name, tr(title), fileFilter=tr(filters), optional=optional),
        help_text,
    )


def file_output(name: str, title: str, help_text: str, filters: str) -> Definition:
    """Defines an optional output file, which is made by default."""
    definition = QgsProcessingParameterFileDestination(
        name, tr(title), tr(filters), None, True, True
    )
    return _helped(definition, help_text)


def number_output(name: str, title: str) -> QgsProcessingOutputNumber:
    """Defines a number that the algorithm returns."""
    return QgsProcessingOutputNumber(name, tr(title))


def flag_output(name: str, title: str) -> QgsProcessingOutputBoolean:
    """Defines a true or false value that the algorithm returns."""
    return QgsProcessingOutputBoolean(name, tr(title))


def text_output(name: str, title: str) -> QgsProcessingOutputString:
    """Defines a text that the algorithm returns."""
    return QgsProcessingOutputString(name, tr(title))
