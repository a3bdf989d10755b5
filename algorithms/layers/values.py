"""An attribute's value, of any type, as a plain value or as text."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any

from qgis.core import (
    Qgis,
    QgsField,
)
from qgis.PyQt import QtCore
from qgis.PyQt.QtCore import QByteArray, QDate, QDateTime, Qt, QTime


def is_null(value: Any) -> bool:
    """Whether an attribute's value is NULL.

    NULL is None on Qt 6, and a null variant, date or time on Qt 5.
    """
    return value is None or (hasattr(value, "isNull") and value.isNull())


def plain(value: Any) -> Any:
    """Converts an attribute's value to None, a number or text."""
    if value is None or isinstance(value, (float, int, str)):
        return value
    if isinstance(value, QDateTime) and not value.isNull():
        return value.toPyDateTime().isoformat()  # saved models name their replicates so
    return as_text(value)


def as_text(value: Any) -> str | None:
    """Converts an attribute's value to text, or to None if it is NULL.

    Dates and times are as in ISO 8601, bytes in hexadecimal, and lists and maps as JSON.
    """
    if is_null(value):
        return None
    if isinstance(value, (bool, list, dict)):
        return json.dumps(value, ensure_ascii=False, default=as_text)
    if isinstance(value, (QDate, QTime, QDateTime)):
        return value.toString(Qt.DateFormat.ISODateWithMs).replace(".000", "")
    if isinstance(value, (bytes, QByteArray)):
        return bytes(value).hex()
    return value.asWkt() if hasattr(value, "asWkt") else str(value)


def new_field(name: str, kind: str) -> QgsField:
    """Makes a QGIS field, on any supported version.

    `kind` is a numpy kind: floats, whole numbers, date-times or else text; or D for dates.
    """
    word = {"f": "Double", "M": "DateTime", "D": "Date"}.get(kind, "String")
    word = "LongLong" if kind in "biu" else word
    if Qgis.QGIS_VERSION_INT >= 33800:
        return QgsField(
            name, getattr(QtCore.QMetaType.Type, ("Q" if kind not in "fbiu" else "") + word)
        )
    return QgsField(name, getattr(QtCore.QVariant, word))


def unique_name(name: str, taken: Iterable[str]) -> str:
    """Gives `name`, with a number added if it is already taken in any letter case.

    A suffixed name stays within a shapefile's ten letters.
    """
    used = {text.lower() for text in taken}
    candidate, number = name, 1
    while candidate.lower() in used:
        number += 1
        candidate = f"{name[: 9 - len(str(number))]}_{number}"
    return candidate
