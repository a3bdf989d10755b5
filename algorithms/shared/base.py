"""The base of every algorithm: its description, and the one place where errors are converted."""

from __future__ import annotations

import os
from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import Any, ClassVar

from qgis.core import (
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProcessingOutputDefinition,
    QgsProcessingParameterFeatureSource,
    QgsProperty,
)
from qgis.PyQt.QtGui import QIcon

from ...netkrig_core import NetKrigError
from ...netkrig_core.api.toolkit.messages import watching
from ..dialogs.openings import open_on_likely_inputs
from ..dialogs.prefilled import dialog_that_takes_names
from ..layers.sources import TEXT_FILES
from ..parameters.translation import tr
from ..reading.kept_networks import hand_back
from ..running.dialog_names import in_dialog_words
from ..running.run import Run
from ..writing.guards.preflight import settle_destinations

_ROOT = Path(__file__).absolute().parents[2]
# The toolbox sorts groups by their titles, so the numbers keep them in the order of the work.
GROUPS = {
    "prepare": "1. Prepare the data",
    "map": "2. Make a map",
    "ask": "3. Ask the model",
    "check": "4. Check",
    "papers": "5. Methods from the papers",
}


def icon_path(name: str) -> str:
    """Gives the path of the plugin's SVG icon of this name."""
    return str(_ROOT / "icons" / f"{name}.svg")


class Algorithm(QgsProcessingAlgorithm):
    """The base of every NetKrig algorithm: each supplies `definitions` and `execute`.

    A subclass's docstring is its help in the toolbox.
    """

    ID: ClassVar[str]
    TITLE: ClassVar[str]
    METHOD: ClassVar[str] = ""  # a few words for the names of its layers, if not the title
    GROUP: ClassVar[str]
    TAGS: ClassVar[str]
    HAS_MODEL: ClassVar[bool] = False  # as its parameter MODEL, to write or to read

    def definitions(self) -> Iterable[Any]:
        """The parameters, and the outputs that are not destinations."""
        raise NotImplementedError

    def execute(self, run: Run) -> None:
        raise NotImplementedError

    def initAlgorithm(self, config: object = None) -> None:
        for definition in self.definitions():
            if isinstance(definition, QgsProcessingOutputDefinition):
                self.addOutput(definition)
            else:
                self.addParameter(definition)

    def createCustomParametersWidget(self, parent: Any = None) -> Any:
        """QGIS calls this to open a dialog, and makes its own if none is returned."""
        open_on_likely_inputs(self)
        return dialog_that_takes_names(self, parent)

    def checkParameterValues(
        self, parameters: dict[str, Any], context: QgsProcessingContext
    ) -> tuple[bool, str]:
        """NetKrig reads text tables itself, so QGIS need not be able to open them."""
        unchecked = QgsProperty.fromExpression("''")
        checked = {n: unchecked if self._is_text_table(n, v) else v for n, v in parameters.items()}
        return super().checkParameterValues(checked, context)

    def _is_text_table(self, name: str, value: object) -> bool:
        definition = self.parameterDefinition(name)
        return (
            isinstance(definition, QgsProcessingParameterFeatureSource)
            and QgsProcessing.SourceType.TypeVector in definition.dataTypes()
            and isinstance(value, str)
            and value.lower().endswith(TEXT_FILES)
            and os.path.isfile(value)
        )

    def processAlgorithm(
        self,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback | None,
    ) -> dict[str, Any]:
        run = Run(self, parameters, context, feedback or QgsProcessingFeedback())
        try:
            settle_destinations(run)
            run.check_report_libraries()
            with watching(run.progress.check):
                self.execute(run)
        except NetKrigError as error:
            message = in_dialog_words(str(error), self)
        except MemoryError:
            message = tr("There is not enough memory for this job. Use fewer points or targets.")
        else:
            run.log_in_short()
            run.feedback.setProgress(100)
            return run.results
        finally:
            hand_back()
        # Raised out here so that QGIS shows the message without the chain of tracebacks.
        raise QgsProcessingException(message)

    def createInstance(self) -> Algorithm:
        return type(self)()

    def name(self) -> str:
        return self.ID

    def displayName(self) -> str:
        return tr(self.TITLE)

    def groupId(self) -> str:
        return self.GROUP

    def group(self) -> str:
        return tr(GROUPS[self.GROUP])

    def tags(self) -> list[str]:
        return tr(self.TAGS).split(",")

    def help_paragraphs(self) -> list[str]:
        return [tr(" ".join(part.split())) for part in (self.__doc__ or "").split("\n\n")]

    def shortDescription(self) -> str:
        return self.help_paragraphs()[0]

    def shortHelpString(self) -> str:
        return "\n".join(escape(paragraph, quote=False) for paragraph in self.help_paragraphs())

    def helpUrl(self) -> str:
        return (_ROOT / "help" / f"{self.ID}.html").as_uri()

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return icon_path(self.ID)
