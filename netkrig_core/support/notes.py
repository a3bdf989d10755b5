"""What was left out, joined or assumed, and what a reader should not miss, in words."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

NAMED_IN_A_LINE = 8
_SHORT_LIST = 5
_ROUNDING = 1e-6  # a limit that is smaller than this, beside the other, is shown as 0
_ORDER = ("answer", "bad", "advice", "plain", "good")


@dataclass(frozen=True)
class Note:
    """Something that a run left out, assumed or noticed, in a sentence or two.

    Args:
        warning: whether it bears on how far the result can be trusted. *In short* repeats it.
        items: all the features that it concerns.
        is_alarm: whether the input is probably wrong.
        topic: a key for code that must pick it out.
        is_headline: whether *In short* repeats it, though it is no warning.
        is_detail: whether it is an internal of the work, which few readers need.
    """

    text: str
    warning: bool = False
    items: tuple[str, ...] = ()
    is_alarm: bool = False
    topic: str = ""
    is_headline: bool = False
    is_detail: bool = False

    def __repr__(self) -> str:
        return f"<{'Warning' if self.warning else 'Note'}: {self}>"

    def __str__(self) -> str:
        return f"{self.text} Affected: {listing(self.items)}." if self.items else self.text

    @property
    def has_long_list(self) -> bool:
        """Whether it has more items than belong in a sentence."""
        return len(self.items) > _SHORT_LIST

    @property
    def finding(self) -> Finding:
        """What the log and *In short* say of it. A long list is left to the report."""
        tone = "bad" if self.is_alarm else "advice" if self.warning else "plain"
        return Finding(self.text if self.has_long_list else str(self), tone)


def warning(text: str, items: Iterable[object] = ()) -> Note:
    """A note that is a warning, with the features that it concerns."""
    return Note(text, True, tuple(dict.fromkeys(map(str, items))))


def alarm(text: str, items: Iterable[object] = ()) -> Note:
    """A warning that the input is probably wrong, which heads the report."""
    return Note(text, True, tuple(map(str, items)), True)


def headline(text: str) -> Note:
    """A note that nothing is wrong, but that the result cannot be read without."""
    return Note(text, is_headline=True)


def detail(text: str, topic: str = "") -> Note:
    """A note on the internals of the work."""
    return Note(text, topic=topic, is_detail=True)


def listing(items: Sequence[object]) -> str:
    """The first few items, and how many more there are."""
    named = ", ".join(str(item) for item in items[:NAMED_IN_A_LINE])
    rest = len(items) - NAMED_IN_A_LINE
    return f"{named} and {rest:,} more" if rest > 0 else named


def counted(count: float, noun: str, plural: str | None = None) -> str:
    """A number with its noun, as in `1 point` and `2,000 points`."""
    return f"{int(count):,} {noun if count == 1 else plural or noun + 's'}"


def figure(value: float | None, digits: int = 4) -> str:
    """A number for reading: `digits` significant figures, and no exponent at everyday sizes."""
    if value is None or math.isnan(value):
        return "-"
    if 10 ** (digits - 1) <= abs(value) < 1e12:
        return f"{value:,.0f}"
    if 1e-8 <= abs(value) < 1e-4:
        return f"{value:.{digits - 1 - math.floor(math.log10(abs(value)))}f}".rstrip("0")
    return f"{value:.{digits}g}"


def interval(lower: float, upper: float, digits: int = 3, *, is_signed: bool = False) -> str:
    """Two limits for reading, as in `0 to 14.2`."""
    least = _ROUNDING * max(abs(lower), abs(upper))
    limits = [0.0 if abs(limit) < least else limit for limit in (lower, upper)]
    return " to ".join((signed if is_signed else amount)(limit, digits) for limit in limits)


def signed(value: float, digits: int = 3) -> str:
    """A change for reading, with its sign."""
    return f"+{amount(value, digits)}" if value > 0 else amount(value + 0.0, digits)


def amount(value: float, digits: int = 3) -> str:
    """An estimate for reading, as `figure` gives it, but with millions as in `17.8 million`."""
    if 1e6 <= abs(value) < 1e12:
        return f"{figure(value / 1e6, digits)} million"
    return figure(value, digits)


def p_value(chance: float) -> str:
    """A p-value for reading."""
    return "< 0.001" if chance < 1e-3 else f"{chance:.3f}"


def percent(share: float) -> str:
    """A share as a percentage for reading."""
    return "under 0.1%" if share < 0.001 else f"{figure(100 * share, 2)}%"


@dataclass(frozen=True)
class Finding:
    """`tone` is `bad`, `advice`, `plain` or `good`; or `answer`, for what the user asked."""

    text: str
    tone: str = "plain"


def worst_first(findings: Iterable[Finding], notes: Sequence[Note]) -> list[Finding]:
    """*In short*: any answer, and then the other findings and every warning, worst first.

    An alarm about the input comes before any finding that it may explain.
    """
    alarms = [note.finding for note in notes if note.is_alarm]
    others = [note.finding for note in notes if note.warning or note.is_headline]
    found = [*alarms, *(without_praise(finding, notes) for finding in findings), *others]
    return sorted(dict.fromkeys(found), key=lambda finding: _ORDER.index(finding.tone))


def without_praise(finding: Finding, notes: Sequence[Note]) -> Finding:
    """Nothing is green beside input that is probably wrong."""
    is_doubted = finding.tone == "good" and any(note.is_alarm for note in notes)
    return replace(finding, tone="plain") if is_doubted else finding
