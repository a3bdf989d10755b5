"""Short ways to define a parameter, each with its help, on QGIS 3.22 to 4."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from qgis.core import (
    QgsProcessing,
    QgsProcessingOutputBoolean,
    QgsProcessingOutputNumber,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterExtent,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterString,
)

from ..shared.base import tr

Definition = Any  # a QgsProcessingParameterDefinition; QGIS ships no types for mypy

POINT = QgsProcessing.SourceType.TypeVectorPoint
LINE = QgsProcessing.SourceType.TypeVectorLine
POLYGON = QgsProcessing.SourceType.TypeVectorPolygon
ANY_SHAPE = QgsProcessing.SourceType.TypeVectorAnyGeometry
TABLE = QgsProcessing.SourceType.TypeVector


def _helped(definition: Definition, help_text: str) -> Definition:
    definition.setHelp(tr(help_text))
    return definition


def advanced(*definitions: Definition) -> list[Definition]:
    for definition in definitions:
        definition.setFlags(definition.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return list(definitions)


def layer(name: str, title: str, help_text: str, *kinds: Any, optional: bool = False) -> Definition:
    source = QgsProcessingParameterFeatureSource(name, tr(title), list(kinds), optional=optional)
    return _helped(source, help_text)


def field(
    name: str, title: str, help_text: str, of: str, *, optional: bool = True, several: bool = False
) -> Definition:
    """Of any type, since numbers are often stored as text."""
    definition = QgsProcessingParameterField(
        name, tr(title), parentLayerParameterName=of, allowMultiple=several, optional=optional
    )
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
    """Optional if it has no default."""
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
    name: str, title: str, help_text: str, options: Iterable[str], default: str | list[str] | None
) -> Definition:
    """Several may be chosen if the default is a list, and none if it is None."""
    definition = QgsProcessingParameterEnum(
        name,
        tr(title),
        list(options),
        isinstance(default, list),
        default,
        default is None,
        usesStaticStrings=True,
    )
    return _helped(definition, help_text)


def flag(name: str, title: str, help_text: str, *, default: bool = False) -> Definition:
    return _helped(QgsProcessingParameterBoolean(name, tr(title), default), help_text)


def text(name: str, title: str, help_text: str) -> Definition:
    return _helped(QgsProcessingParameterString(name, tr(title), optional=True), help_text)


def sink(
    name: str, title: str, help_text: str, kind: Any, *, optional: bool = False, ticked: bool = True
) -> Definition:
    definition = QgsProcessingParameterFeatureSink(name, tr(title), kind, None, optional, ticked)
    return _helped(definition, help_text)


def extent(name: str, title: str, help_text: str) -> Definition:
    return _helped(QgsProcessingParameterExtent(name, tr(title), optional=True), help_text)


def raster_output(name: str, title: str, help_text: str) -> Definition:
    return _helped(
        QgsProcessingParameterRasterDestination(name, tr(title), None, True, False), help_text
    )


def file_input(name: str, title: str, help_text: str, filters: str) -> Definition:
    return _helped(QgsProcessingParameterFile(name, tr(title), fileFilter=tr(filters)), help_text)


def file_output(name: str, title: str, help_text: str, filters: str, *, ticked: bool) -> Definition:
    definition = QgsProcessingParameterFileDestination(
        name, tr(title), tr(filters), None, True, ticked
    )
    return _helped(definition, help_text)


def number_output(name: str, title: str) -> QgsProcessingOutputNumber:
    return QgsProcessingOutputNumber(name, tr(title))


def flag_output(name: str, title: str) -> QgsProcessingOutputBoolean:
    return QgsProcessingOutputBoolean(name, tr(title))
