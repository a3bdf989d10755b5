"""One run of an algorithm: its parameter values, its notes and its results."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from html import escape
from typing import TYPE_CHECKING, Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingFeedback,
    QgsProcessingOutputLayerDefinition,
    QgsProperty,
)

from ...libraries import shortfall
from ...netkrig_core import NetKrigError, Progress, __version__
from ...netkrig_core.api.toolkit.messages import (
    CancelledError,
    Finding,
    Note,
    TooLargeError,
    listing,
    warning,
    worst_first,
)
from ...netkrig_core.api.toolkit.models import write_atomically
from ..files.destination import Destination
from ..parameters.choices import chosen_names
from .bar import Bar
from .dialog_names import in_dialog_words

if TYPE_CHECKING:
    from ...netkrig_core.api.toolkit.pages import Report

SOFTWARE = f"NetKrig {__version__}"


class Run:
    """One run of an algorithm: it reads the parameters, logs notes, and collects the results."""

    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        feedback: QgsProcessingFeedback,
    ) -> None:
        self.algorithm, self.parameters = algorithm, dict(parameters)
        self._given = dict(parameters)
        self.context, self.feedback = context, feedback
        self.bar = Bar(feedback)
        self.progress = Progress(self.bar.show, feedback.isCanceled, say=feedback.setProgressText)
        self.notes: list[Note] = []
        self.results: dict[str, Any] = {}
        self.layer_names: list[str] = []
        self.loaded_layers: list[str] = []
        self.destinations: dict[str, Destination] = {}
        self._kept: dict[str, Any] = {}
        self.method: str = algorithm.METHOD or algorithm.displayName().lower()
        self._assumed: dict[str, Any] = {}
        self._report_lacks = ""
        self._findings: list[Finding] = []

    def trial(self, changes: dict[str, Any], progress: Progress) -> Run:
        """Makes a copy of the run with these parameters changed, which logs nothing."""
        trial = Run(self.algorithm, self._given | changes, self.context, QgsProcessingFeedback())
        trial.progress = replace(progress, say=None)
        trial.assume(self._kept)
        return trial

    def assume(self, values: dict[str, Any]) -> None:
        """Sets values for shared parameters that come from elsewhere, such as a saved model."""
        self._assumed.update(values)

    def keep(self, name: str, value: Any) -> None:
        """Puts what was read from a layer in its parameter's place, for this run and its trials.

        The layer may then be removed from the project.
        """
        self._assumed[name] = self._kept[name] = value
        for parameters in (self.parameters, self._given):
            parameters.pop(name, None)

    def is_assumed(self, name: str) -> bool:
        """Whether this parameter's value was set by `assume`."""
        return name in self._assumed

    def assumed_texts(self) -> list[str]:
        """The assumed values that are text, such as the names of a saved model's fields."""
        return [value for value in self._assumed.values() if isinstance(value, str)]

    def has(self, name: str) -> bool:
        """Whether the algorithm has this parameter, and it was given or has a default."""
        definition = self.algorithm.parameterDefinition(name)
        if definition is None or name in self._assumed:
            return _is_set(self._assumed.get(name))
        return any(map(_is_set, (self.parameters.get(name), definition.defaultValue())))

    def read(self, kind: str, name: str) -> Any:
        """Reads a parameter by QGIS's `parameterAs<kind>`, unless its value is assumed."""
        if name in self._assumed:
            return self._assumed[name]
        return getattr(self.algorithm, f"parameterAs{kind}")(self.parameters, name, self.context)

    def text(self, name: str) -> str:
        """Reads a parameter as text, which is empty if it was not given."""
        return self.read("String", name) if self.has(name) else ""

    def number(self, name: str) -> float:
        """Reads a parameter as a float. Use `optional_number` if it may be blank."""
        return self.read("Double", name)

    def optional_number(self, name: str) -> float | None:
        """Reads a parameter as a float, or gives None if it is blank."""
        return self.number(name) if self.has(name) else None

    def integer(self, name: str) -> int:
        """Reads a parameter as a whole number. Use `optional_integer` if it may be blank."""
        return self.read("Int", name)

    def optional_integer(self, name: str) -> int | None:
        """Reads a parameter as a whole number, or gives None if it is blank."""
        return self.integer(name) if self.has(name) else None

    def flag(self, name: str) -> bool:
        """Whether a check box is ticked. False if the algorithm has no such parameter."""
        return self.has(name) and self.read("Boolean", name)

    def choice(self, name: str) -> str:
        """Gives the name of the option chosen in a list.

        Empty if nothing was chosen, or the algorithm has no such list.
        """
        return self._assumed[name] if name in self._assumed else "".join(self.choices(name))

    def choices(self, name: str) -> list[str]:
        """Gives the names of all the options chosen in a list."""
        definition, value = self.algorithm.parameterDefinition(name), self.parameters.get(name)
        if isinstance(value, QgsProperty):
            value = value.value(self.context.expressionContext())[0]
        return chosen_names(definition, value) if definition else []

    def field_names(self, name: str) -> list[str]:
        """Gives the names of the fields chosen in a parameter, which may be none."""
        if not self.has(name):
            return []
        reader = "Strings" if hasattr(self.algorithm, "parameterAsStrings") else "Fields"
        return [field for field in self.read(reader, name) if field]

    def path(self, name: str) -> str:
        """Gives an output file's path, and records it in the results.

        Empty if the file was not asked for.
        """
        if name not in self.results and self.has(name):
            self.results[name] = self.read("FileOutput", name)
        return self.results.get(name, "")

    def description(self, name: str) -> str:
        """Gives a parameter's title, as the dialog shows it."""
        return self.algorithm.parameterDefinition(name).description()

    def title(self, subject: str, part: str = "") -> str:
        """Names an output layer, so as to tell apart the methods that may be tried on one field."""
        return f"{subject}: {self.method}" + (f", {part}" if part else "")

    def check_report_libraries(self) -> None:
        """Warns if a report is asked for and its libraries are missing.

        Without them the run goes on, so this is said at its start.
        """
        if self.has("REPORT"):
            self._report_lacks = shortfall("The report", "matplotlib", "jinja2")
            self.tell([warning(self._report_lacks)] if self._report_lacks else [])

    def can_report(self) -> bool:
        """Whether a report was asked for and can be made.

        If it cannot be made, this writes a page that says why, so that no older one stands in its
        place.
        """
        if self._report_lacks:
            page = '<!DOCTYPE html><meta charset="utf-8"><title>No report</title><p>{}</p>'
            write_atomically(self.path("REPORT"), page.format(escape(self._report_lacks)))
        return self.has("REPORT") and not self._report_lacks

    def write_report(self, report: Report) -> None:
        """Writes the report to its file, and keeps its verdict for the end of the log."""
        self.progress.check()
        write_atomically(self.path("REPORT"), report.html)
        self.conclude(report.verdict)

    def conclude(self, findings: Iterable[Finding]) -> None:
        """Sets the findings that the log ends with."""
        self._findings = list(findings)

    def log_in_short(self) -> None:
        """Ends the log with the findings and every warning, so that none is missed."""
        if in_short := worst_first(self._findings, self.notes):
            self.feedback.pushInfo("In short:")
            for finding in in_short:
                self._log(replace(finding, text=f"- {finding.text}"))

    def _log(self, finding: Finding) -> None:
        """QGIS shows an error in red, and a warning in orange. Neither stops the run."""
        if finding.tone == "bad":
            self.feedback.reportError(finding.text, False)
        elif finding.tone == "advice":
            self.feedback.pushWarning(finding.text)
        else:
            self.feedback.pushInfo(finding.text)

    @property
    def subtitle(self) -> str:
        """The line under a report's title: the version, the algorithm and the input layers."""
        layers = ", ".join(dict.fromkeys(self.layer_names))
        return f"{SOFTWARE}, {self.algorithm.displayName()}. Input: {layers}."

    def step(self, text: str, start: float, end: float) -> Progress:
        """Announces a step, and gives its progress: the part of the bar from `start` to `end`."""
        self.feedback.setProgressText(text)
        self.progress.update(start)
        return self.progress.part(start, end)

    def tell(self, notes: Iterable[Note]) -> None:
        """Logs the notes, and keeps them for the report."""
        for given in notes:
            note = replace(given, text=in_dialog_words(given.text, self.algorithm))
            if note in self.notes:
                continue
            self.notes.append(note)
            if note.is_detail:
                self.feedback.pushDebugInfo(str(note))
                continue
            self._log(note.finding)
            if note.has_long_list and self.has("REPORT"):
                self.feedback.pushDebugInfo("The report lists them.")
            elif note.has_long_list:
                self.feedback.pushDebugInfo(f"Affected: {listing(note.items)}.")


def require_libraries(subject: str, *names: str) -> None:
    """Raises `NetKrigError` if a library that `subject` needs cannot be used."""
    if lacking := shortfall(subject, *names):
        raise NetKrigError(lacking)


def _is_set(value: Any) -> bool:
    if isinstance(value, QgsProcessingOutputLayerDefinition):  # batch mode wraps blank cells too
        return bool(value.sink.asExpression() not in ("", "''", "NULL"))
    is_null = value is None or (type(value).__name__ == "QVariant" and value.isNull())
    return not is_null and not (isinstance(value, (str, list)) and not value)


@contextmanager
def concerning(subject: str) -> Iterator[None]:
    """Puts a layer's or field's name in front of the core's messages."""
    try:
        yield
    except (CancelledError, TooLargeError):
        raise
    except NetKrigError as error:
        raise NetKrigError(f"{subject}: {error}") from error
