"""A list of options: names for scripts, and words for people."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from qgis.core import QgsProcessingContext, QgsProcessingParameterEnum, QgsProperty

from ...netkrig_core import NetKrigError


class Choice(QgsProcessingParameterEnum):
    """A parameter that is chosen from a list of named options.

    It takes names, or positions from 0, which is all that a model's own list can pass on. QGIS's
    class loses a list of names from the history on 3.22, and reads a misspelt name from an
    expression as the default.
    """

    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        if isinstance(value, QgsProperty):
            return True
        try:
            chosen_names(self, value)
        except NetKrigError:
            return False
        return value != []

    def valueAsPythonString(self, value: Any, context: QgsProcessingContext) -> str:
        if isinstance(value, QgsProperty) or not self.checkValueIsAcceptable(value):
            return super().valueAsPythonString(value, context)
        names = chosen_names(self, value)
        return repr(names if self.allowMultiple() else "".join(names) or None)


def chosen_names(definition: QgsProcessingParameterEnum, value: Any) -> list[str]:
    """Converts a list parameter's value, of names or positions, to the options' names.

    They come in the order given, each once; the default if none is given.
    """
    options = definition.options()
    parts = list(_parts(value)) or list(_parts(definition.defaultValue()))
    names = list(dict.fromkeys(_name(definition.name(), part, options) for part in parts))
    if len(names) > 1 and not definition.allowMultiple():
        raise NetKrigError(f"{definition.name()} takes one option, not {', '.join(names)}.")
    return names


def _parts(value: Any) -> Iterator[str]:
    if isinstance(value, (list, tuple)):
        for item in value:
            yield from _parts(item)
    elif isinstance(value, float):
        yield f"{value:g}"
    elif isinstance(value, (str, int)) or value:  # NULL is false
        yield from filter(None, map(str.strip, str(value).split(",")))


def _name(parameter: str, part: str, options: Sequence[str]) -> str:
    if part in options:
        return part
    if part.isdecimal() and int(part) < len(options):
        return options[int(part)]
    raise NetKrigError(f"{parameter} has no option '{part}'. Choose from: {', '.join(options)}.")
