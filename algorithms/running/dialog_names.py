"""Parameters in messages and reports, under the names that dialogs show."""

from __future__ import annotations

import re

from qgis.core import QgsApplication, QgsProcessingAlgorithm

# Quoted text is the user's own, or a title already. So is a word in a path or in brackets.
_QUOTED_OR_NAME = re.compile(
    r"""(?<!\w)'[^']*'(?!\w)|"[^"]*"|(?<![\w(/\\.-])[A-Z][A-Z_]{2,}(?![\w=/\\-]|\.\w)"""
)


def in_dialog_words(text: str, algorithm: QgsProcessingAlgorithm) -> str:
    """Adds the dialog's title to each parameter that a message names.

    `TIMES` becomes `'Times to predict' (TIMES)`, which serves the mouse and the script.
    """

    model = algorithm.parameterDefinition("MODEL")
    reads_a_model = model is not None and not model.isDestination()
    registry = QgsApplication.processingRegistry()
    fitter = registry.algorithmById("netkrig:networkkriging") if reads_a_model else None

    def worded(match: re.Match[str]) -> str:
        for tool, where in ((algorithm, ""), (fitter, " of the fit")):
            if tool is not None and (definition := tool.parameterDefinition(match[0])) is not None:
                return f"'{definition.description()}' ({match[0]}){where}"
        return match[0]

    return _QUOTED_OR_NAME.sub(worded, text)
