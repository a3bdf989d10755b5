"""Writes docs/algorithms.md from the algorithms themselves, and then help/ from the docs."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication

from headless import ROOT, qgis_with_netkrig
from manual import write_pages

PAGE = ROOT / "docs" / "algorithms.md"
INTRODUCTION = """# Algorithm reference

Generated from the code by `scripts/reference.py`. Lengths are in metres in every CRS.
Parameters marked * are under *Advanced* in the dialog. A script gives an option of a list by its
name, or by its position from 0.
"""
_KINDS = {"source": "layer", "sink": "output layer", "fileDestination": "output file"}


def _row(parameter: Any) -> str:
    from netkrig.algorithms.parameters.choices import chosen_names, option_names

    kind, meaning = _KINDS.get(parameter.type(), parameter.type()), parameter.help()
    if kind == "enum":
        names = option_names(parameter)
        for name, words in zip(names, parameter.options()):
            meaning += f"<br>`{name}`: {words.removesuffix(f' ({name})')}"
    if getattr(parameter, "allowMultiple", bool)():
        kind += " (several)"
    default = parameter.defaultValue()
    if default is None:
        default = "optional" if parameter.flags() & parameter.Flag.FlagOptional else "required"
    elif parameter.type() == "enum":
        default = ", ".join(chosen_names(parameter, default))
    mark = " *" if parameter.flags() & parameter.Flag.FlagAdvanced else ""
    title = parameter.description() + mark
    return f"| {title} | `{parameter.name()}` | {kind} | {default} | {meaning} |"


def _section(algorithm: Any) -> str:
    parameters = algorithm.parameterDefinitions()
    parts = [f"## {algorithm.displayName()}: `{algorithm.id()}`", *algorithm.help_paragraphs()]
    header = ["| in the dialog | in scripts | type | default | meaning |", "|---|---|---|---|---|"]
    parts.append("\n".join([*header, *map(_row, parameters)]))
    returned = [
        f"- `{output.name()}`: {output.description()}"
        for output in algorithm.outputDefinitions()
        if algorithm.parameterDefinition(output.name()) is None
    ]
    if returned:
        parts += ["It also returns:", "\n".join(returned)]
    return "\n\n".join(parts)


def reference() -> str:
    from netkrig.algorithms.provider import ALGORITHMS

    registry = QgsApplication.processingRegistry()
    sections = [_section(registry.algorithmById(f"netkrig:{kind.ID}")) for kind in ALGORITHMS]
    return INTRODUCTION + "\n" + "\n\n".join(sections) + "\n"


if __name__ == "__main__":
    with qgis_with_netkrig():
        PAGE.write_text(reference(), encoding="utf-8")
    write_pages()
