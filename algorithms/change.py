"""The algorithm that compares two times, or the present with a scenario, from a saved model."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..netkrig_core import NetKrigError, Sites
from ..netkrig_core.api.toolkit.answers import (
    POINTS,
    Change,
    Repeater,
    SizeUnit,
    change_of,
    change_verdict,
    length_unit_of,
    question_of,
    repeater_of,
)
from ..netkrig_core.api.toolkit.arrays import AnyArray, CsrMatrix, Indices, diags
from ..netkrig_core.api.toolkit.decisions import EventRate
from ..netkrig_core.api.toolkit.looks import DIVERGING, ERRORS
from ..netkrig_core.api.toolkit.models import Columns
from ..netkrig_core.api.toolkit.places import Lines, own_shares
from .parameters import common
from .parameters import definitions as define
from .parameters.translation import tr
from .reading.names import feature_names
from .reading.wanted.read_targets import read_targets_once
from .reading.wanted.series import Series
from .reading.wanted.targets import Targets
from .running.asked import what_was_asked
from .running.run import Run
from .shared import saved_models
from .shared.base import Algorithm
from .shared.before_after import write_before_and_after
from .shared.blocks import grouping_definitions, limit_definitions, read_blocks, read_sampling_bias
from .shared.outputs import dry_run_targets, write_targets
from .writing.looks import styles
from .writing.looks.presenting import present
from .writing.sinks import Written

_WIDTH = 17  # new columns for a target


class ChangeBetween(Algorithm):
    """Estimates what changed between two times, or what would change under a scenario.

    Give a saved model and its lines. Then give two times or periods, such as 2019 and 2020; or a
    scenario, such as air_temp + 2, with the time that it is for. Each piece of line gets its
    estimate before and after, the change with its likely range, and the chance that it is a rise.
    Subtracting two maps would give the change, but not how sure it is.

    The log and the report start with the overall change. With a limit, they also give the length
    that is over and under that, before and after.

    For a rate of events with dates, give the places of your schemes as blocks. Their later events
    are compared with those to be expected with nothing done, allowing for the bad luck that may
    have got those places chosen.
    """

    ID = "change"
    TITLE = "Change between times, or under a scenario"
    GROUP = "ask"
    TAGS = (
        "change,difference,before,after,compare,scenario,what "
        "if,climate,warming,warmer,trend,growth,traffic,scheme,treatment,evaluation"
    )
    HAS_MODEL = True

    def definitions(self) -> Iterable[Any]:
        model, network, targets, rasters = saved_models.input_definitions()
        return [
            model,
            network,
            define.text(
                "FROM_TIME",
                "Earlier time, or the time of the scenario",
                "A time or a replicate; or a period, whose mean is taken, such as 2019, 2019-07, "
                "July or 2019-06 to 2019-08. For a scenario alone, it is the time that is asked "
                "about.",
            ),
            define.text("TO_TIME", "Later time", "The same, for afterwards."),
            define.text(
                "SCENARIO",
                "Scenario, such as air_temp + 2",
                "Other covariates for afterwards, such as air_temp + 2; flow - 20%; gear = net. A "
                "field of the targets or the lines may hold them, as in air_temp = air_2080.",
            ),
            *limit_definitions("The report gives the length above and below it, before and after."),
            define.layer(
                "BLOCKS",
                "Blocks: areas or reaches to sum over",
                "Polygons, reaches or points, to give the change by block. With none, it is given "
                "for each target or piece of line.",
                define.ANY_SHAPE,
                optional=True,
            ),
            *grouping_definitions(),
            rasters,
            *saved_models.option_definitions(targets, common.whole_lines()),
            *define.advanced(
                "Uncertainty", common.level("The probability that each interval holds.")
            ),
            define.sink(
                "OUTPUT",
                "Change",
                "before, after and change, with se, lower and upper; percent with percent_lo and "
                "percent_hi; and p_rise. Blocks also get their totals, and what is over the "
                "threshold.",
                define.ANY_SHAPE,
            ),
            common.report("Report of the change"),
            define.number_output("CHANGE", "Change in the overall mean"),
            define.number_output("PERCENT", "That change, as a percentage"),
            define.number_output("OVER_BEFORE", "Size over the threshold, before"),
            define.number_output("OVER_AFTER", "Size over the threshold, after"),
        ]

    def execute(self, run: Run) -> None:
        saved = saved_models.read_saved_model(run, run.step(tr("Reading"), 0.0, 0.15))
        if isinstance(saved.model, EventRate):
            write_before_and_after(run, saved, saved.model)
            return
        question = question_of(saved.model, *map(run.text, ("FROM_TIME", "TO_TIME", "SCENARIO")))
        further = [name for name in question.fields if name not in saved.model.data.covariates]
        run.assume({"SCENARIO_FIELDS": further})
        is_by_block = any(map(run.has, ("BLOCKS", "BLOCK_FIELD", "LINE_BLOCK_FIELD")))
        rows = _blocks(run, saved) if is_by_block else _targets(run, saved)
        found = change_of(
            saved.model,
            question,
            rows.at,
            rows.sizes,
            rows.unit,
            blocks=np.arange(rows.sizes.shape[0]) if is_by_block else None,
            threshold=run.optional_number("THRESHOLD"),
            level=run.number("LEVEL"),
            progress=run.step(tr("Comparing"), 0.15, 0.8),
        )
        run.tell(found.notes)
        caution = read_sampling_bias(run, saved).caution
        _write_layer(run, saved.field, found, rows, caution)
        _write_verdict(run, saved.field, found, rows)


@dataclass(frozen=True)
class _Rows:
    """The output's rows: the positions that they are made of, and how to write, name and draw them.

    Args:
        sizes: of each position in each row.
        sites, lines, shown: what the report's map draws, and the row that each of those shows.
    """

    at: Repeater
    sizes: CsrMatrix
    unit: SizeUnit
    write: Callable[[dict[str, AnyArray]], Written]
    names: Callable[[Indices], list[str]]
    sites: Sites
    lines: Lines | None
    shown: Indices


def _blocks(run: Run, saved: saved_models.SavedModel) -> _Rows:
    blocks = read_blocks(run, saved.places)
    support = blocks.support
    at, first = repeater_of(saved.model.data, support.sites, support.covariates)
    sizes = blocks.sizes[:, first]
    shown, member = sizes.nonzero()
    return _Rows(
        at=at,
        sizes=sizes,
        unit=blocks.unit,
        write=partial(blocks.write, run),
        names=partial(blocks.titles, run),
        sites=support.sites.take(first[member]),
        lines=None if support.lines is None else support.lines.take(first[member]),
        shown=shown,
    )


def _targets(run: Run, saved: saved_models.SavedModel) -> _Rows:
    data = saved.model.data
    given = read_targets_once(run, saved.places, None, data)
    if len(given.sites.time):
        series = Series(given)
        targets = series.once

        def at(times: AnyArray) -> tuple[Sites, Columns]:
            repeated = series.at(times, data.sites.clock)
            return repeated.sites, repeated.covariates

    else:
        at, first = repeater_of(data, given.sites, given.covariates)  # type: ignore[assignment]
        if len(first) < len(given.sites) and given.weights is not None and data.replicates:
            raise NetKrigError("Give each of the TARGETS' lines once, with no replicate.")
        targets = given if len(first) == len(given.sites) else given.take(first)
    dry_run_targets(run, targets, width=_WIDTH)
    own = np.ones(len(targets.sites))
    if targets.metres is not None:
        own = own_shares(targets.sites) * np.asarray(targets.metres, float)
    sites, lines, shown = targets.drawn()
    length = length_unit_of(run.choice("LENGTH_UNIT"), is_paired=sites.is_on_paired_roads)
    return _Rows(
        at=at,
        sizes=CsrMatrix(
            diags(own) if targets.weights is None else (targets.weights > 0) @ diags(own)
        ),
        unit=POINTS if targets.metres is None else length,
        write=partial(_write_targets, run, targets),
        names=lambda rows: feature_names(run, targets.layer, targets.rows[rows]),
        sites=sites,
        lines=lines,
        shown=shown,
    )


def _write_targets(run: Run, targets: Targets, columns: dict[str, AnyArray]) -> Written:
    return write_targets(run, targets, columns, run.step(tr("Writing"), 0.8, 0.93))


def _write_layer(run: Run, field: str, found: Change, rows: _Rows, caution: str) -> None:
    columns = found.columns()
    if columns.pop("block", None) is not None:
        count = len(found.change)
        columns["unit"] = np.full(count, found.unit.of_a_total(field), object)
        columns["caution"] = np.ma.array(
            np.full(count, caution, object), mask=np.isnan(found.change) | (not caution)
        )
    written = rows.write(columns)

    def diverging(name: str) -> styles.Style:
        faint, limits = written.name("unsupported"), (written.name("lower"), written.name("upper"))
        return styles.graduated(
            written.name(name), columns[name], DIVERGING, faint=faint, limits=limits
        )

    looks = {tr("Change"): diverging("change")}
    if np.isfinite(found.percent).any():
        looks[tr("Percentage")] = diverging("percent")
    chances = np.array([0.0, 1.0])
    looks[tr("Probability of a rise")] = styles.graduated(
        written.name("p_rise"), chances, ERRORS, tails=0, is_a_share=True
    )
    if found.p_over is not None:
        for title, name in (
            (tr("Probability of being over the limit, before"), "p_before"),
            (tr("Probability of being over the limit, after"), "p_after"),
        ):
            looks[title] = styles.graduated(
                written.name(name), chances, ERRORS, tails=0, is_a_share=True
            )
    present(run, "OUTPUT", tr("{}: change {}").format(field, found.question.words), looks)


def _write_verdict(run: Run, field: str, found: Change, rows: _Rows) -> None:
    overall = found.overall or found
    numbers = {"CHANGE": overall.change, "PERCENT": overall.percent}
    if overall.over is not None:
        numbers.update(OVER_BEFORE=overall.over.before.value, OVER_AFTER=overall.over.after.value)
    run.results.update(dict.fromkeys(("CHANGE", "PERCENT", "OVER_BEFORE", "OVER_AFTER")))
    run.results.update(
        {name: float(own[0]) for name, own in numbers.items() if np.isfinite(own[0])}
    )
    if not run.can_report():
        run.conclude(change_verdict(found, field))
        return
    from ..netkrig_core.api.toolkit.pages import ChangeRun, change_report

    run.step(tr("Writing the report"), 0.93, 1.0)
    content = ChangeRun(
        field=field,
        change=found,
        sites=rows.sites,
        lines=rows.lines,
        row=rows.shown,
        names=rows.names,
        asked=what_was_asked(run),
    )
    run.write_report(change_report(content, run.subtitle, run.notes))
