"""The way into Processing's dialogs that every supported QGIS has."""

from __future__ import annotations

from typing import Any

from processing.gui.wrappers import dialogTypes
from qgis.gui import QgsGui, QgsProcessingGui

Kind = QgsProcessingGui.WidgetType


class Hook:
    """The base of the classes that give a parameter its widget in Processing's dialogs.

    Processing makes an instance of the class that the metadata names, and takes whatever it gets
    for the wrapper. So this hands out QGIS's own widgets, made from a twin of the parameter.
    """

    def __new__(cls, parameter: Any, dialog: Any, row: int = 0, col: int = 0, **extra: Any) -> Any:
        kind = dialogTypes.get(type(dialog).__name__, Kind.Standard)
        if kind == Kind.Modeler:
            wrapper = cls.in_designer(parameter, dialog, **extra)
        else:
            wrapper = cls.in_dialog(parameter, kind, **extra)
        wrapper.setDialog(dialog)
        return wrapper

    @staticmethod
    def in_dialog(parameter: Any, kind: Any, *args: Any, **extra: Any) -> Any:
        raise NotImplementedError

    @staticmethod
    def in_designer(parameter: Any, dialog: Any, *args: Any, **extra: Any) -> Any:
        registry = QgsGui.processingGuiRegistry()
        return registry.createModelerParameterWidget(
            dialog.model, dialog.childId, parameter, dialog.context
        )


def standard_wrapper(twin: Any, kind: Any) -> Any:
    """Makes QGIS's own widget wrapper for `twin`, a copy of a parameter, in this kind of dialog."""
    wrapper = QgsGui.processingGuiRegistry().createParameterWidgetWrapper(twin, kind)
    wrapper.twin = twin  # the wrapper points to it, but does not own it
    return wrapper
