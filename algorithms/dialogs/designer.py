"""Keeps a model's named options when one of its steps is edited in the model designer.

A model may name an option, as in `KERNEL = 'cauchy'`, and it runs so. But QGIS's list widget knows
only positions. It would open on the default, and save that in place of the name.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from qgis.core import QgsProcessingModelAlgorithm, QgsProcessingModelChildParameterSource
from qgis.gui import QgsModelDesignerDialog, QgsProcessingAlgorithmConfigurationWidgetFactory
from qgis.PyQt.QtWidgets import QApplication

from ...netkrig_core import NetKrigError
from ..parameters.choices import chosen_positions

Source = QgsProcessingModelChildParameterSource


class BeforeEditing(QgsProcessingAlgorithmConfigurationWidgetFactory):
    """A factory that makes nothing.

    Asking the factories for an extra widget is the only call that the designer makes to a plugin
    before it fills in a step's values, so the names are converted then.
    """

    def canCreateFor(self, algorithm: Any) -> bool:
        if algorithm.id().startswith("netkrig:"):
            for model in _models_being_edited():
                number_options(model)
        return False

    def create(self, algorithm: Any) -> None:
        return None


def _models_being_edited() -> Iterator[QgsProcessingModelAlgorithm]:
    for window in QApplication.topLevelWidgets():
        if isinstance(window, QgsModelDesignerDialog):
            yield window.model()
        elif isinstance(getattr(window, "model", None), QgsProcessingModelAlgorithm):
            yield window.model  # the dialog of a single step


def number_options(model: QgsProcessingModelAlgorithm) -> None:
    """Replaces each named option in the model's NetKrig steps by its position in the list."""
    static = Source.fromStaticValue(0).source()
    for step_id in model.childAlgorithms():
        step = model.childAlgorithm(step_id)
        if step.algorithm() is None or not step.algorithmId().startswith("netkrig:"):
            continue
        for name, sources in step.parameterSources().items():
            definition = step.algorithm().parameterDefinition(name)
            if definition is None or definition.type() != "enum":
                continue
            if all(source.source() == static for source in sources):
                with suppress(NetKrigError):  # the designer points out an unknown name itself
                    positions = chosen_positions(definition, [s.staticValue() for s in sources])
                    step.addParameterSources(name, [Source.fromStaticValue(positions)])
