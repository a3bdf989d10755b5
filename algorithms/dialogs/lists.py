"""Lists that show words, and hand on names.

Inside is QGIS's widget for a plain numbered list, since that for names is broken on 3.22.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from qgis.core import (
    QgsProcessingContext,
    QgsProcessingModelChildParameterSource,
    QgsProcessingParameterEnum,
    QgsProperty,
)
from qgis.gui import (
    QgsAbstractProcessingParameterWidgetWrapper,
    QgsProcessingModelerParameterWidget,
)
from qgis.PyQt.QtWidgets import QLineEdit, QStackedWidget, QWidget

from ...netkrig_core import NetKrigError
from ..parameters.choices import chosen_names
from ..parameters.translation import tr
from .hook import Hook, standard_wrapper

Source = QgsProcessingModelChildParameterSource


class WordedList(Hook):
    """A list widget that shows each option's words, and passes its name to the algorithm."""

    @staticmethod
    def in_dialog(parameter: Any, kind: Any, labels: list[str]) -> Any:
        return _Wrapper(_Numbered(parameter, labels), kind)

    @staticmethod
    def in_designer(parameter: Any, dialog: Any, labels: list[str]) -> Any:
        return _DesignerWidget(_Numbered(parameter, labels), dialog)


class _Numbered:
    """A parameter's numbered twin, and the way between their values."""

    def __init__(self, parameter: Any, labels: list[str]) -> None:
        self.parameter = parameter
        self.twin = QgsProcessingParameterEnum(
            parameter.name(), parameter.description(), labels, parameter.allowMultiple()
        )
        self.twin.setFlags(parameter.flags())
        self.twin.setHelp(parameter.help())

    def positions(self, value: Any) -> Any:
        """An unknown name shows as nothing chosen, where the list allows that."""
        found = []
        with suppress(NetKrigError):
            found = list(map(self.parameter.options().index, chosen_names(self.parameter, value)))
        return found if self.twin.allowMultiple() else (*found, None)[0]

    def names(self, positions: Any) -> Any:
        options = self.parameter.options()
        if self.twin.allowMultiple():
            return [options[position] for position in positions or ()]
        if isinstance(positions, int):
            return options[positions]
        return None if self.parameter.defaultValue() is None else []  # blank is not the default

    def summarise(self, widget: QWidget, positions: Any) -> None:
        """Older QGIS says only how many are ticked."""
        if self.twin.allowMultiple():
            line = widget.findChild(QLineEdit)
            chosen = [self.twin.options()[position] for position in positions or ()]
            is_all = len(chosen) == len(self.twin.options()) > 2
            line.setText(tr("All") if is_all else "; ".join(chosen) or tr("None"))
            line.setCursorPosition(0)
            line.setReadOnly(True)
            line.setEnabled(True)  # or it is too faint to read


class _Wrapper(QgsAbstractProcessingParameterWidgetWrapper):
    def __init__(self, numbered: _Numbered, kind: Any) -> None:
        super().__init__(numbered.parameter, kind)
        self._numbered, self._inner = numbered, standard_wrapper(numbered.twin, kind)

    def createWidget(self) -> QWidget:
        widget = self._inner.createWrappedWidget(QgsProcessingContext())
        self._inner.widgetValueHasChanged.connect(self._changed)
        return widget

    def setWidgetValue(self, value: Any, context: QgsProcessingContext) -> None:
        if isinstance(value, QgsProperty):
            value = value.value(context.expressionContext())[0]
        self._inner.setParameterValue(self._numbered.positions(value), context)

    def widgetValue(self) -> Any:
        return self._numbered.names(self._inner.parameterValue())

    def _changed(self) -> None:
        self._numbered.summarise(self._inner.wrappedWidget(), self._inner.parameterValue())
        self.widgetValueHasChanged.emit(self)


class _DesignerWidget(QgsProcessingModelerParameterWidget):
    def __init__(self, numbered: _Numbered, dialog: Any) -> None:
        super().__init__(dialog.model, dialog.childId, numbered.twin, dialog.context)
        self._numbered = numbered
        self.populateSources(["enum", "string", "number"], ["outputString", "outputNumber"], [])
        names = ", ".join(numbered.parameter.options())
        self.setExpressionHelpText(tr("names, or their positions from 0: {}").format(names))
        self._list = self.findChild(QStackedWidget).widget(0)
        if numbered.twin.allowMultiple():
            self.findChild(QStackedWidget).currentChanged.connect(self._summarise)
            self._list.findChild(QLineEdit).textChanged.connect(self._summarise)
        self.setWidgetValue(Source.fromStaticValue(numbered.parameter.defaultValueForGui()))

    def setWidgetValue(self, source: Any) -> None:
        if isinstance(source, list):
            source = Source.fromStaticValue([part.staticValue() for part in source])
        shown = Source(source)  # beside an expression, the list waits at its default
        shown.setStaticValue(self._numbered.positions(source.staticValue()))
        shown.setSource(source.source())
        super().setWidgetValue(shown)
        self._summarise()

    def value(self) -> Any:
        source = super().value()
        if _is_static(source):
            return Source.fromStaticValue(self._numbered.names(source.staticValue()))
        return source

    def _summarise(self) -> None:
        if _is_static(source := super().value()):
            self._numbered.summarise(self._list, source.staticValue())


def _is_static(source: Any) -> bool:
    return isinstance(source, Source) and source.source() == Source.fromStaticValue(0).source()
