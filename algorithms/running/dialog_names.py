"""Parameters in messages and reports, under the names that dialogs show."""

from __future__ import annotations

import re

from qgis.core import QgsApplication, QgsProcessingAlgorithm

from ..parameters.choices import option_names

# Quoted text is the user's own, or a title already. So is a word in a path or in brackets.
_QUOTED_OR_NAME = re.compile(
    r"""(?<!\w)'[^']*'(?!\w)|"[^"]*"|(?<![\w(/\\.-])(?P<name>[A-Z][A-Z_]{2,})(?![\w=/\\-]|\.\w)"""
    r"(?: to (?P<option>[a-z_]+)\b)?"
)


def in_dialog_words(text: str, algorithm: QgsProcessingAlgorithm) -> str:
    """Adds the dialog's title to each parameter that a message names.

    `TIMES` becomes `'Times to predict' (TIMES)`, which serves the mouse and the script. The option
    in `CARRIAGEWAYS to paired` gets its words in the same way.
    """

    model = algorithm.parameterDefinition("MODEL")
    reads_a_model = model is not None and not model.isDestination()
    registry = QgsApplication.processingRegistry()
    fitter = registry.algorithmById("netkrig:networkkriging") if reads_a_model else None

    def worded(match: re.Match[str]) -> str:
        name, option = match["name"], match["option"]
        for tool, where in ((algorithm, ""), (fitter, " of the fit")):
            if name and tool is not None and (definition := tool.parameterDefinition(name)):
                rest = match[0].removeprefix(name)
                if definition.type() == "enum" and option in option_names(definition):
                    words = definition.options()[option_names(definition).index(option)]
                    rest = f" to '{words}' ({option})"
                return f"'{definition.description()}' ({name}){where}{rest}"
        return match[0]

    return _QUOTED_OR_NAME.sub(worded, text)
