"""The hook for translating what users read."""

from __future__ import annotations

from qgis.PyQt.QtCore import QCoreApplication


def tr(text: str) -> str:
    """Translates text into the user's language, if there is a translation."""
    return QCoreApplication.translate("NetKrig", text)
