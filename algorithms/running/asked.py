"""What a run was given, in the dialog's words, for its report."""

from __future__ import annotations

from typing import Any

from ..parameters.choices import chosen_names, option_names
from .run import Run


def what_was_asked(run: Run) -> list[tuple[str, str]]:
    """Lists the inputs that differ from their defaults, each as its title and its value."""
    inputs = [p for p in run.algorithm.parameterDefinitions() if not p.isDestination()]
    shown = [(p.description(), _shown(run, p)) for p in inputs if run.has(p.name())]
    return [(title, value) for title, value in shown if value]


def _shown(run: Run, definition: Any) -> str:
    name, kind, usual = definition.name(), definition.type(), definition.defaultValue()
    if kind == "source":
        source = run.read("Source", name)
        return "a text file" if source is None else source.sourceName()
    if kind == "multilayer":  # rasters, which the run has kept as their bands
        return ", ".join(band.name for band in run.read("Bands", name))
    if kind == "field":
        return ", ".join(run.field_names(name))
    if kind == "boolean":
        return "" if run.flag(name) == bool(usual) else "ticked" if run.flag(name) else "not ticked"
    if kind == "number":
        return "" if run.number(name) == usual else f"{run.number(name):.12g}"
    if kind == "enum":
        words = dict(zip(option_names(definition), definition.options()))
        is_usual = run.choices(name) == chosen_names(definition, usual)
        return "" if is_usual else "; ".join(words[option] for option in run.choices(name))
    return run.text(name)
