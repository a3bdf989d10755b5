"""A report as sections of text, tables and pictures. All text is escaped on its way out."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Union

from jinja2 import Environment, FileSystemLoader
from matplotlib.figure import Figure

from ..support.notes import Finding, Note, without_praise, worst_first
from .canvas import as_png


@dataclass(frozen=True)
class Table:
    """Columns listed in `numeric` are right-aligned; the row `strong` is stressed."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[int] = ()
    strong: int | None = None


@dataclass(frozen=True)
class Picture:
    """A figure and its caption. It goes into the page as a PNG."""

    figure: Figure
    caption: str

    @property
    def source(self) -> str:
        return "data:image/png;base64," + base64.b64encode(as_png(self.figure)).decode()


@dataclass(frozen=True)
class Passage:
    """Text to be copied as it is, with its references."""

    text: str
    references: Sequence[str] = ()


Block = Union[str, Table, Picture, Finding, Note, Passage]


@dataclass(frozen=True)
class Section:
    """A heading, and what stands under it."""

    title: str
    blocks: Sequence[Block]


FOR_A_STATISTICIAN = Section(
    "For a statistician",
    [
        "You do not need the sections from here to the methods paragraph in order to use the map. "
        "They are for checking the model and for publishing it, and they use technical terms. "
        "Anything in them that needs your attention is also under In short."
    ],
)


@dataclass(frozen=True)
class Report:
    """`verdict` is what its first screen says."""

    html: str
    verdict: Sequence[Finding] = ()


def render(
    title: str,
    subtitle: str,
    first_screen: Sequence[Block],
    sections: Sequence[Section],
    notes: Sequence[Note],
) -> Report:
    """The first screen's findings lead, with any warning from further down."""
    findings = [block for block in first_screen if isinstance(block, Finding)]
    further = [block for section in sections for block in section.blocks]
    findings += [b for b in further if isinstance(b, Finding) and b.tone in ("bad", "advice")]
    verdict = worst_first(findings, notes)
    rest = [block for block in first_screen if not isinstance(block, Finding)]
    warnings_first = sorted(notes, key=lambda note: not note.warning)
    details = [note for note in notes if note.is_detail]
    sections = [
        Section("In short", [*verdict, *rest]),
        *(Section(own.title, [_plainer(b, notes) for b in own.blocks]) for own in sections),
        Section(
            "What was left out, joined or assumed", [n for n in warnings_first if not n.is_detail]
        ),
        Section("Technical details", details),
    ]
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    template = environment.get_template("page.html")
    return Report(template.render(title=title, subtitle=subtitle, sections=sections), verdict)


def _plainer(block: Block, notes: Sequence[Note]) -> Block:
    return without_praise(block, notes) if isinstance(block, Finding) else block
