"""The algorithm that maps the rate of events along lines, and ranks the hot stretches."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any, cast

import numpy as np

from ..netkrig_core import NetKrigError, Progress
from ..netkrig_core.api.toolkit.decisions import (
    USUAL_CERTAINTY,
    USUAL_MULTIPLE,
    WORTH_A_WORD,
    Counted,
    EventRate,
    HeldOut,
    HotJunctions,
    HotStretches,
    fit_counted,
    fit_events,
    held_out_scores,
)
from ..netkrig_core.api.toolkit.messages import Finding, counted
from .advice.event_classes import likely_class
from .advice.suggestions import Suggestion
from .advice.trials import FAILURES, TOO_MUCH, changes_in_words, sentences, untried
from .layers.layer import Layer
from .parameters import common, options
from .parameters import definitions as define
from .parameters.translation import tr
from .reading.events import count_events_of
from .reading.lines import LineInput
from .reading.places import Placer
from .reading.points import PointInput
from .running.asked import what_was_asked
from .running.run import SOFTWARE, Run
from .shared.base import Algorithm
from .shared.event_outputs import roads_of, with_results_renamed, write_hot_places, write_rate
from .shared.saved_models import write_model
from .writing.sinks import dry_run_columns

_FARTHEST = 100.0  # m
_QUICK_TO_TRY = 30_000  # cells


class EventRates(Algorithm):
    """Maps how often events happen along the lines, and ranks the worst junctions and stretches.

    Choose the lines, and a point for each event, such as a crash, a road kill or a leak. The map
    is of events per km, with an interval. With dates it is per
    year, and shows the trend and the stretches that are getting worse.

    A line with no points is taken to have had no events, so clip the lines to the area that the
    records cover. With an exposure such as traffic, a stretch is hot if it has many events for its
    traffic. The model file gives totals by area in 'Totals, means and length over a limit', and
    with dates it compares before and after a scheme in 'Change between times, or under a scenario'.
    """

    ID = "eventrate"
    TITLE = "Map crashes and other events (hot spots)"
    METHOD = "event rate"
    GROUP = "map"
    TAGS = (
        "event rate and hot stretches,hotspot,black "
        "spots,blackspots,crashes,accidents,collisions,casualties,road "
        "safety,traffic,junctions,intersections,road kill,leaks,density,heat "
        "map,heatmap,KDE,empirical Bayes,Cox"
    )
    HAS_MODEL = True

    def definitions(self) -> Iterable[Any]:
        events = define.layer(
            "POINTS",
            "Events, such as crashes",
            "A point for each. It is moved to the nearest line. A CSV file or a spreadsheet with "
            "coordinate columns will do.",
            define.TABLE,
        )
        _, *covariates = common.covariates()
        return [
            common.network(),
            define.opening_on(events, "points", "table of points"),
            define.field(
                "CLASS_FIELD",
                "Kind of line",
                "Such as a road's class. Each kind has a level of its own.",
                "NETWORK",
            ),
            define.field(
                "EXPOSURE_FIELD",
                "Traffic or other exposure of each line",
                "What events grow with, such as traffic. Lines with none are not mapped.",
                "NETWORK",
            ),
            common.carriageways(
                "If the exposure is the flow in both directions together, pair them: each half "
                "then has half of it."
            ),
            define.field(
                "TIME_FIELD",
                "Date of each event",
                "Or its year. Rates are then per year, and have trends.",
                "POINTS",
            ),
            define.field(
                "WEIGHT_FIELD",
                "Severity or weight of each event",
                "Words such as fatal, serious and slight map the severe events, with the help of "
                "the others. Numbers, such as casualties or costs, map their sum. For a point that "
                "stands for several events, give their number instead, under Advanced.",
                "POINTS",
            ),
            *covariates,
            *define.advanced(
                "Hot places",
                define.choice(
                    "BASELINE",
                    "Judge each stretch against",
                    "Its kind is its class, covariates and exposure. Junctions are always judged "
                    "against junctions like them.",
                    options.BASELINES,
                    "average",
                ),
                define.number(
                    "MULTIPLE",
                    "Hot means this many times the usual rate",
                    "The average is for the lines' exposure, if there is one.",
                    USUAL_MULTIPLE,
                    least=1,
                ),
                define.number(
                    "CERTAINTY",
                    "Least chance of being hot",
                    "All along a hot stretch, the chance of such a rate is at least this.",
                    USUAL_CERTAINTY,
                    least=0.5,
                    most=0.9999,
                ),
            ),
            *define.advanced(
                "Events",
                define.field(
                    "COUNT_FIELD",
                    "Number of events at each point",
                    "Where a point stands for several separate events, as a junction's crashes do.",
                    "POINTS",
                ),
                define.field(
                    "EVENT_FIELD",
                    "Id of each event",
                    "Where an event has a row for each casualty or vehicle. It then counts once. A "
                    "field with a name such as crash_id is found by itself.",
                    "POINTS",
                ),
            ),
            *define.advanced("Covariates", common.categories()),
            *define.advanced(
                "Where to predict",
                define.number(
                    "SPACING",
                    "Longest piece of line (m)",
                    "Cuts the map finer than the model's own cells, and changes no rate.",
                ),
            ),
            *common.about_points(common.id_field(), farthest=_FARTHEST),
            *common.about_lines(),
            *define.advanced(
                "Uncertainty",
                common.level("How sure it is that the true rate lies between lower and upper."),
                common.seed(),
            ),
            define.sink(
                "OUTPUT",
                "Event rate",
                "The lines' attributes, with pred in events per km, its se, lower and upper; its "
                "ratio to the average; p_exceed, the chance of being hot; the observed events; "
                "for_kind, the rate that is usual for its kind; and unit_rate, pred over the "
                "exposure. Dates add trend, in percent a year, and p_worse.",
                define.LINE,
            ),
            define.sink(
                "HOT_STRETCHES",
                "Hot stretches",
                "Ranked by excess: the events expected by the model, less those usual at the "
                "baseline. With the observed events, the roads, and the main line's attributes.",
                define.LINE,
                optional=True,
            ),
            define.sink(
                "HOT_JUNCTIONS",
                "Hot junctions",
                "Ranked by excess over what is usual for junctions like them. lower and upper "
                "bound the expected events. If they are asked for, the events at junctions count "
                "in no hot stretch.",
                define.POINT,
                optional=True,
            ),
            common.report("Event rate report"),
            common.model_output(),
            define.number_output("AVERAGE", "Average events per km"),
            define.number_output("CLUSTERING_P", "Chance of as much clustering in random events"),
            define.number_output("HOT_COUNT", "Number of hot stretches"),
            define.number_output("TREND", "Change in the events, in percent a year"),
        ]

    def execute(self, run: Run) -> None:
        if (source := run.read("Source", "POINTS")) is not None and not source.featureCount():
            raise NetKrigError(
                f"There are no events to map: the layer '{source.sourceName()}' is empty. Check "
                "its filter or selection."
            )
        places, lines, events, tallied = _read(run, run.step(tr("Reading"), 0.0, 0.1))
        cells, name = tallied.tally.cells, events.layer.name
        cut = cells.split(run.optional_number("SPACING") or cells.longest)
        carried = with_results_renamed(run, lines.layer)
        for output in ("OUTPUT", "HOT_STRETCHES"):
            dry_run_columns(run, output, carried, cut.lines.feature.tolist(), cut.lines, width=16)
        fitting = run.step(tr("Fitting"), 0.15, 0.65)
        model = fit_events(
            tallied, run.integer("SEED"), fitting, junctions=run.has("HOT_JUNCTIONS")
        )
        run.tell(model.notes)
        rule = run.number("MULTIPLE"), run.number("CERTAINTY")
        hot = model.hot_stretches(*rule, run.choice("BASELINE"))
        junctions = None if model.apart is None else model.hot_junctions(*rule, run.number("LEVEL"))
        found = counted(len(hot), "hot stretch", "hot stretches")
        if junctions is not None:
            found += f" and {counted(len(junctions), 'hot junction')}"
        run.conclude([Finding(f"Found {found}.", "answer"), Finding(model.clustering.verdict)])
        tally, change = model.tally, model.yearly_change
        run.results.update(
            AVERAGE=float(tally.observed.sum() / tally.km.sum() / tally.years),
            CLUSTERING_P=model.clustering.chance,
            HOT_COUNT=len(hot),
            TREND=change and float(change.percents(run.number("LEVEL"))[0]),
        )
        write_rate(run, name, model, carried, cut, places.crs)
        write_hot_places(run, name, hot, junctions, carried, places.crs)
        if run.can_report():
            _write_report(run, name, model, hot, junctions, lines.layer)
        write_model(run, name, places, model)


def _read(run: Run, progress: Progress) -> tuple[Placer, LineInput, PointInput, Counted]:
    places = Placer(run, progress)
    events, lines = places.place(places.layer("POINTS", "points"), "POINTS"), places.lines
    if lines is None:
        raise NetKrigError("An event rate is along lines. Choose their layer.")
    return places, lines, events, count_events_of(run, places, lines, events)


def _write_report(
    run: Run,
    name: str,
    model: EventRate,
    hot: HotStretches,
    junctions: HotJunctions | None,
    lines: Layer,
) -> None:
    from ..netkrig_core.api.toolkit.pages import EventRun, event_report

    tallied = cast(Counted, model.events)
    seed, field = run.integer("SEED"), likely_class(run, lines, model.tally)
    is_tried = bool(field) and len(model.data) <= _QUICK_TO_TRY
    steps = run.step(tr("Writing the report"), 0.75, 0.98).shares([1.0, 4.0 * is_tried, 0.5])
    scores, advice = held_out_scores(model, tallied, seed, steps[0]), []
    if is_tried:
        advice = _with_classes(run, field, scores, steps[1])
    elif field:
        suggestion = Suggestion({"CLASS_FIELD": field}, f"The rate differs with '{field}'.")
        advice = [untried(run, suggestion, TOO_MUCH)]
    content = EventRun(
        name=name,
        model=model,
        counted=tallied,
        hot=hot,
        junctions=junctions,
        names=partial(roads_of, run, lines),
        multiple=run.number("MULTIPLE"),
        certainty=run.number("CERTAINTY"),
        level=run.number("LEVEL"),
        seed=seed,
        scores=scores,
        advice=advice,
        asked=what_was_asked(run),
        software=SOFTWARE,
    )
    run.write_report(event_report(content, run.subtitle, run.notes, steps[2]))


def _with_classes(run: Run, field: str, before: HeldOut, progress: Progress) -> list[Finding]:
    changes, seed = {"CLASS_FIELD": field}, run.integer("SEED")
    progress.announce(f"Making a trial run, to see the effect of {changes_in_words(run, changes)}")
    try:
        tallied = _read(run.trial(changes, progress), progress.part(0.0, 0.1))[-1]
        model = fit_counted(tallied, seed, progress.part(0.1, 0.7))
    except FAILURES:
        progress.check()
        return []
    after = held_out_scores(model, tallied, seed, progress.part(0.7, 1.0))
    gain = after.over_flat.mean - before.over_flat.mean
    text = (
        f"{changes_in_words(run, changes)} would give a better map: in a trial, its rate was about "
        f"{np.expm1(gain):.0%} higher where the left-out events happened."
    )
    return [Finding(sentences(text), "advice")] if gain >= WORTH_A_WORD else []
