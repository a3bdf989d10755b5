"""A list of options: names for scripts, and words for people."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from qgis.core import QgsProcessingContext, QgsProcessingParameterEnum, QgsProperty

from ...netkrig_core import NetKrigError


class Choice(QgsProcessingParameterEnum):
    """A parameter that is chosen from a list, by an option's name or by its position from 0.

    To QGIS it is an ordinary numbered list of words, so its own widgets show it. Those pass
    positions; scripts are clearer with names.

    Args:
        words: what the dialog shows for each option, by the option's name.
        default: a name; a list of names, if several may be chosen; or None, if none need be.
    """

    def __init__(
        self, name: str, title: str, words: Mapping[str, str], default: str | list[str] | None
    ) -> None:
        super().__init__(name, title, list(words.values()), isinstance(default, list))
        self.setMetadata({"names": list(words)})
        if default is None:
            self.setFlags(self.flags() | self.Flag.FlagOptional)
        else:
            self.setDefaultValue(chosen_positions(self, default))

    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        if isinstance(value, QgsProperty):
            return True
        try:
            chosen_names(self, value)
        except NetKrigError:
            return False
        return value != []

    def valueAsPythonString(self, value: Any, context: QgsProcessingContext) -> str:
        """QGIS would write any name as 0, in the history and in a model exported as a script."""
        return super().valueAsPythonString(self.numbered(value), context)

    def valueAsPythonComment(self, value: Any, context: QgsProcessingContext) -> str:
        return super().valueAsPythonComment(self.numbered(value), context)

    def numbered(self, value: Any) -> Any:
        """Converts names to positions. An expression or an unknown name is left as it is."""
        if isinstance(value, QgsProperty) or not self.checkValueIsAcceptable(value):
            return value
        return chosen_positions(self, value)


def option_names(definition: QgsProcessingParameterEnum) -> list[str]:
    """The names that scripts may pass, in the order of the list."""
    return definition.metadata()["names"]


def chosen_names(definition: QgsProcessingParameterEnum, value: Any) -> list[str]:
    """Converts a list parameter's value, of names or positions, to the options' names.

    They come in the order given, each once; the default if none is given.
    """
    options = option_names(definition)
    parts = list(_parts(value)) or list(_parts(definition.defaultValue()))
    names = list(dict.fromkeys(_name(definition.name(), part, options) for part in parts))
    if len(names) > 1 and not definition.allowMultiple():
        raise NetKrigError(f"{definition.name()} takes one option, not {', '.join(names)}.")
    return names


def chosen_positions(definition: QgsProcessingParameterEnum, value: Any) -> list[int] | int | None:
    """Converts a list parameter's value to what QGIS's widget holds: a position, or several."""
    positions = [option_names(definition).index(name) for name in chosen_names(definition, value)]
    if definition.allowMultiple():
        return positions
    return positions[0] if positions else None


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
