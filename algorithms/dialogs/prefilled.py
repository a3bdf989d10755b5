"""Shows named options in a dialog that a script or the history fills in.

`execAlgorithmDialog` may be given `{"KERNEL": "cauchy"}`. QGIS's list widget knows only positions,
so it would show the default, and the run would use that.
"""

from __future__ import annotations

import importlib
from typing import Any

from ..parameters.choices import Choice


def dialog_that_takes_names(algorithm: Any, parent: Any) -> Any:
    """Makes Processing's own dialog, with names converted to positions as it is filled in.

    Gives None if this QGIS opens its dialogs with another class, and so leaves that to QGIS.
    """
    stock: Any = getattr(
        importlib.import_module("processing.tools.general"), "AlgorithmDialog", None
    )
    if stock is None:
        return None

    class AlgorithmDialog(stock):
        def setParameters(self, parameters: dict[str, Any]) -> None:
            numbered = dict(parameters)
            for name, value in parameters.items():
                definition = self.algorithm().parameterDefinition(name)
                if isinstance(definition, Choice):
                    numbered[name] = definition.numbered(value)
            super().setParameters(numbered)

    return AlgorithmDialog(algorithm, parent=parent)
