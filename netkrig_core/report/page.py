"""A report as sections of text, tables and pictures. All text is escaped on its way out."""

from __future__ import annotations

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Union

from jinja2 import Environment, FileSystemLoader
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ..support.notes import Note


@dataclass(frozen=True)
class Table:
    """Columns listed in `numeric` are right-aligned; the row `strong` is stressed."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()
    strong: int | None = None


@dataclass(frozen=True)
class Picture:
    figure: Figure
    caption: str

    @property
    def source(self) -> str:
        buffer = io.BytesIO()
        FigureCanvasAgg(self.figure).print_png(buffer, pil_kwargs={"compress_level": 3})
        return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


@dataclass(frozen=True)
class Callout:
    """A finding that a reader should not miss; `tone` is `plain`, `good` or `bad`."""

    text: str
    tone: str = "plain"


Block = Union[str, Table, Picture, Callout, Note]


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


def render(title: str, subtitle: str, sections: Sequence[Section]) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    template = environment.get_template("page.html")
    return template.render(title=title, subtitle=subtitle, sections=sections)


def input_section(notes: Sequence[Note]) -> Section:
    warnings_first = sorted(notes, key=lambda note: not note.warning)
    return Section("What was left out, joined or assumed", warnings_first)
