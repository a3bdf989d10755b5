"""The algorithm that proposes where to measure next, and ranks the present sites."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..netkrig_core import NetKrigError, Sites
from ..netkrig_core.api.toolkit.arrays import AnyArray, Indices
from ..netkrig_core.api.toolkit.cells import requested_times
from ..netkrig_core.api.toolkit.decisions import (
    MOST_SITES,
    Losses,
    MapSites,
    Proposal,
    for_planning,
    losses_of,
    propose,
    require_goal,
    require_rankable,
)
from ..netkrig_core.api.toolkit.looks import ERRORS, RED
from ..netkrig_core.api.toolkit.messages import Finding, Note, warning
from ..netkrig_core.api.toolkit.models import Observations, common_covariates
from .layers.layer import Layer
from .parameters import common, options
from .parameters import definitions as define
from .parameters.translation import tr
from .reading.wanted.read_targets import check_against, read_targets_once
from .reading.wanted.times import unused_time_notes
from .running.run import Run
from .shared import saved_models
from .shared.base import Algorithm
from .shared.saved_models import SavedModel
from .writing.looks import styles
from .writing.looks.presenting import present
from .writing.shapes import point_shapes
from .writing.sinks import dry_run_columns, write_columns


class NextSites(Algorithm):
    """Proposes where to measure next, and says what each further site would gain.

    Give a model file from any kriging algorithm, and its lines. The places with the highest
    standard errors are a poor choice, since they lie together and tell little about the rest.
    These sites are chosen as a set, for what they tell about the whole map. The report shows the
    gain against their number, for a budget.

    To cut back instead, ask for the output 'Present sites', which ranks them by how little would
    be lost without each.
    """

    ID = "nextsites"
    TITLE = "Where to measure next"
    GROUP = "ask"
    TAGS = (
        "sampling design,monitoring,survey,plan,sensor placement,optimal,budget,redundant,sites,"
        "traffic counters,loggers"
    )
    HAS_MODEL = True

    def definitions(self) -> Iterable[Any]:
        model, network, _, rasters = saved_models.input_definitions()
        return [
            model,
            network,
            define.number(
                "COUNT",
                "Number of sites",
                "To add; and, of the present sites, to give up.",
                10,
                least=1,
                most=MOST_SITES,
                whole=True,
            ),
            define.choice(
                "GOAL",
                "What to improve",
                "The map's accuracy is judged on the model's own scale, such as the logarithm's.",
                options.GOALS,
                "variance",
            ),
            define.number(
                "THRESHOLD",
                "Limit (threshold)",
                "For the goal of knowing where it is exceeded.",
                least=None,
            ),
            define.layer(
                "CANDIDATES",
                "Places where you could measure",
                "The places where you could measure, such as bridges. Lines count at their "
                "midpoints. The default is anywhere on the map.",
                define.TABLE,
                optional=True,
            ),
            rasters,
            *define.advanced(
                "Time",
                define.text(
                    "TIMES",
                    "Time to plan for",
                    "For a model with time: one time, at which the sites are measured and the map "
                    "is judged. The default is the last that was observed.",
                ),
            ),
            *saved_models.option_definitions(
                common.targets("The part of the map that matters. The default is all the lines.")
            ),
            *define.advanced(
                "Search",
                define.field(
                    "CANDIDATE_ID_FIELD",
                    "Id of the candidates",
                    "Names them in messages, and in a distance table.",
                    "CANDIDATES",
                ),
                common.seed(),
            ),
            define.sink(
                "OUTPUT",
                "New sites",
                "With their rank; the gain that each adds to those before it, and the same in "
                "percent; and the uncertainty that is remaining.",
                define.POINT,
            ),
            define.sink(
                "PRESENT",
                "Present sites",
                "Ranked by the loss without each alone, least first. Two neighbours may each be "
                "spare but not both, so drop_order says which to give up in turn.",
                define.POINT,
                optional=True,
                ticked=False,
            ),
            common.report("Sampling report"),
            define.number_output("BEFORE", "The uncertainty now"),
            define.number_output("AFTER", "The same with all the new sites"),
        ]

    def execute(self, run: Run) -> None:
        goal, threshold = run.choice("GOAL"), run.optional_number("THRESHOLD")
        require_goal(goal, threshold)
        if threshold is not None and goal != "threshold":
            run.tell(
                [warning("THRESHOLD is used only when the GOAL is to know where it is exceeded.")]
            )
        saved = saved_models.read_saved_model(run, run.step(tr("Reading"), 0.0, 0.15))
        model, count, share = saved.model, run.integer("COUNT"), 0.5 if run.has("PRESENT") else 0.9
        model.require_design()
        if run.has("PRESENT"):
            require_rankable(model)
        region, candidates, layer, rows = _read_regions(run, saved)
        dry_run_columns(run, "OUTPUT", layer, rows[:count].tolist())
        model = for_planning(model, run.step(tr("Choosing"), 0.15, 0.2))
        progress = run.progress.part(0.2, share)
        found = propose(
            model,
            count,
            region,
            candidates,
            goal=goal,
            threshold=threshold,
            seed=run.integer("SEED"),
            progress=progress,
        )
        run.tell(found.notes)
        run.conclude([Finding(found.summary, "answer")])
        run.results.update(BEFORE=found.now, AFTER=float(found.remaining[-1]))
        _write_proposal(run, saved, found, (layer, rows[found.rows].tolist()))
        losses = None
        if run.has("PRESENT"):
            progress = run.step(tr("Ranking the present sites"), share, 0.9)
            losses = losses_of(model, count, region, goal, progress)
            text = "The present sites are ranked by the mean variance, and not by the threshold."
            if goal == "threshold":
                run.tell([Note(text)])
            _write_losses(run, saved, losses)
        if run.can_report():
            from ..netkrig_core.api.toolkit.pages import design_report

            run.step(tr("Writing the report"), 0.9, 1.0)
            page = design_report(saved.field, model, found, losses, run.subtitle, run.notes)
            run.write_report(page)


def _read_regions(run: Run, saved: SavedModel) -> tuple[MapSites, MapSites | None, Layer, Indices]:
    """The map, any other candidates, and the layer and rows that new sites get their attributes
    from.
    """
    places, data, offered = saved.places, saved.model.data, None
    if run.has("CANDIDATES"):
        points = places.read("CANDIDATES")
        if places.lines is None:
            check_against(data.sites, points, "candidate")
        sites = places.attributes.with_marks(points.sites, points, required=False)
        columns = places.attributes.covariates(sites, points)
        offered = MapSites(_on_one_occasion(run, data, sites), columns)
        if not (run.has("TARGETS") or _can_map_lines(run, saved)):
            text = "With no targets, and no lines that have the model's covariates,"
            run.tell([warning(f"{text} the candidates stand for the map.")])
            return offered, None, points.layer, points.rows
    targets = read_targets_once(run, places, None, data)
    region = MapSites(
        _on_one_occasion(run, data, targets.sites), targets.covariates, targets.metres
    )
    if offered is not None:
        return region, offered, points.layer, points.rows
    counts = 1 if targets.weights is None else np.diff(targets.weights.indptr)
    return region, None, targets.layer, np.repeat(targets.rows, counts)


def _can_map_lines(run: Run, saved: SavedModel) -> bool:
    lines, common_ones = saved.places.lines, common_covariates(saved.model.data)
    needed = [name for name in run.field_names("COVARIATES") if name not in common_ones]
    return lines is not None and all(map(lines.layer.has_field, needed))


def _on_one_occasion(run: Run, data: Observations, sites: Sites) -> Sites:
    run.tell(unused_time_notes(run, data))
    if data.replicates:
        last = list(data.replicates)[-1]
        run.tell([Note(f"The sites are chosen for the map of the replicate '{last}'.")])
        return sites.named(replicate=[last] * len(sites))
    if not data.has_times:
        return sites
    clock, times = data.sites.clock, data.times[-1:]
    if run.has("TIMES"):
        times = requested_times(run.text("TIMES"), data.times, clock, "TIMES")
    if len(times) != 1:
        raise NetKrigError("TIMES: sites are chosen for one time. Name just one.")
    run.tell(
        [Note(f"Each site is measured once, at {clock.text(times[0])}, for the map of that time.")]
    )
    return sites.marked(time=np.repeat(times, len(sites)), clock=clock)


def _write_proposal(
    run: Run, saved: SavedModel, found: Proposal, carried: tuple[Layer, list[int]]
) -> None:
    columns = {
        "rank": np.arange(1, len(found.rows) + 1),
        "gain": found.gain,
        "gain_pct": 100 * found.gain / found.now,
        "remaining": found.remaining,
    }
    shapes = point_shapes(found.sites.xy, saved.places.crs)
    written = write_columns(run, "OUTPUT", columns, shapes, carried)
    looks = {tr("Rank"): styles.ranked(written.name("rank"), RED, 1.4, MOST_SITES)}
    present(run, "OUTPUT", tr("{}: where to measure next").format(saved.field), looks)


def _write_losses(run: Run, saved: SavedModel, losses: Losses) -> None:
    count = len(losses.loss)
    order: AnyArray = np.ma.masked_all(count, np.intp)
    remaining = np.full(count, np.nan)
    order[losses.dropped], remaining[losses.dropped] = (
        np.arange(1, len(losses.dropped) + 1),
        losses.remaining,
    )
    columns = {
        "id": losses.sites.labels,
        "rank": np.arange(1, count + 1),
        "loss": losses.loss,
        "loss_pct": 100 * losses.loss / losses.now,
        "drop_order": order,
        "remaining": remaining,
    }
    written = write_columns(
        run, "PRESENT", columns, point_shapes(losses.sites.xy, saved.places.crs)
    )
    looks = {
        tr("Loss in percent"): styles.graduated(
            written.name("loss_pct"), columns["loss_pct"], ERRORS
        )
    }
    present(run, "PRESENT", tr("{}: present sites").format(saved.field), looks)
