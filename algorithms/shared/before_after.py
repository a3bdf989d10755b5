"""The change in a rate of events: a before-and-after study of some blocks."""

from __future__ import annotations

import numpy as np

from ...netkrig_core import NetKrigError
from ...netkrig_core.api.toolkit.answers import POINTS, before_after_verdict
from ...netkrig_core.api.toolkit.decisions import (
    LONGEST_PIECE,
    ONLY_PERIODS,
    EventRate,
    before_and_after,
)
from ...netkrig_core.api.toolkit.looks import DIVERGING
from ..parameters.translation import tr
from ..running.asked import what_was_asked
from ..running.run import Run
from ..writing.looks import styles
from ..writing.looks.presenting import present
from .blocks import read_blocks
from .saved_models import SavedModel


def write_before_and_after(run: Run, saved: SavedModel, rate: EventRate) -> None:
    """Compares FROM_TIME and TO_TIME in the BLOCKS, and writes the layer and the report."""
    if run.has("SCENARIO") or run.has("THRESHOLD"):
        raise NetKrigError(ONLY_PERIODS)
    if run.has("TARGETS") or run.flag("WHOLE_LINES"):
        raise NetKrigError("For a rate of events, give the places of the schemes as BLOCKS.")
    run.assume({"SPACING": min(run.optional_number("SPACING") or np.inf, LONGEST_PIECE)})
    blocks = read_blocks(run, saved.places)
    rows = np.arange(len(blocks.block))
    found = before_and_after(
        rate,
        (run.text("FROM_TIME"), run.text("TO_TIME")),
        blocks.support.sites,
        blocks.sizes,
        rows,
        are_points=blocks.unit == POINTS,
        level=run.number("LEVEL"),
        progress=run.step(tr("Fitting the earlier period"), 0.15, 0.9),
    )
    run.tell(found.notes)
    columns = {name: own for name, own in found.columns().items() if name != "block"}
    written = blocks.write(run, columns)
    limits = written.name("lower"), written.name("upper")
    looks = {
        title: styles.graduated(written.name(name), columns[name], DIVERGING, limits=limits)
        for title, name in ((tr("Change"), "change"), (tr("Percentage"), "percent"))
    }
    present(run, "OUTPUT", tr("{}: change from {}").format(saved.field, found.words), looks)
    whole = found.overall or found
    numbers = {"CHANGE": whole.change[0], "PERCENT": whole.percent[0]}
    run.results.update(
        {name: float(own) if np.isfinite(own) else None for name, own in numbers.items()}
    )
    run.results.update(OVER_BEFORE=None, OVER_AFTER=None)
    if not run.can_report():
        run.conclude(before_after_verdict(found))
        return
    from ...netkrig_core.api.toolkit.pages import before_after_report

    names, asked = blocks.titles(run, rows), what_was_asked(run)
    run.write_report(before_after_report(found, names, saved.field, run.subtitle, run.notes, asked))
