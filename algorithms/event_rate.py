"""The algorithm that maps the rate of events along lines, and ranks the hot stretches."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..netkrig_core import NetKrigError, Progress
from ..netkrig_core.api.events import counted_in_cells
from ..netkrig_core.api.toolkit.arrays import Indices
from ..netkrig_core.api.toolkit.decisions import (
    USUAL_CERTAINTY,
    USUAL_MULTIPLE,
    WORTH_A_WORD,
    Counted,
    EventRate,
    HeldOut,
    HotStretches,
    doubling_notes,
    fit_counted,
    held_out_scores,
    repeated,
)
from ..netkrig_core.api.toolkit.looks import ERRORS, RED
from ..netkrig_core.api.toolkit.messages import Finding, Note, counted, warning
from ..netkrig_core.api.toolkit.places import Lines
from .advice.event_classes import likely_class
from .advice.suggestions import Suggestion
from .advice.trials import FAILURES, TOO_MUCH, changes_in_words, sentences, untried
from .layers.layer import Layer
from .parameters import common
from .parameters import definitions as define
from .parameters.translation import tr
from .reading.lines import LineInput
from .reading.names import feature_names
from .reading.places import Placer
from .reading.points import PointInput
from .running.asked import what_was_asked
from .running.run import SOFTWARE, Run, concerning
from .shared.base import Algorithm
from .shared.saved_models import write_model
from .writing.looks import styles
from .writing.looks.presenting import present
from .writing.shapes import line_shapes, multiline_shapes
from .writing.sinks import dry_run_columns, write_columns

_FARTHEST = 100.0  # m
_LABELLED = 20
_QUICK_TO_TRY = 30_000  # cells


class EventRates(Algorithm):
    """Maps how often events happen along the lines, and ranks the stretches where they cluster.

    Choose the lines, and a point for each event, such as a crash, a road kill or a leak. The map
    is of events per km, over the period that the points cover, with an interval. There is no
    bandwidth to choose.

    Every line is taken to have been watched, so clip the lines to the area that the events were
    recorded in. With an exposure such as traffic, a stretch is hot if it has many events for its
    traffic. The model file gives totals by area in 'Means and totals by block'.
    """

    ID = "eventrate"
    TITLE = "Event rate and hot stretches"
    GROUP = "decide"
    TAGS = "hot spot,black spot,crashes,accidents,road kill,density,heat map,KDE,cluster,Cox,points"
    HAS_MODEL = True

    def definitions(self) -> Iterable[Any]:
        _, *matching = common.snapping()
        return [
            common.network(),
            define.main_layer(
                "POINTS",
                "Events",
                "Each is moved to the nearest line. One at a junction is shared among its arms. A "
                "CSV file or a spreadsheet with coordinate columns will do.",
                define.POINT,
                define.TABLE,
            ),
            define.field(
                "CLASS_FIELD",
                "Kind of line",
                "Such as a road's class. Each kind has a level of its own.",
                "NETWORK",
            ),
            define.field(
                "EXPOSURE_FIELD",
                "Exposure of each line",
                "What events grow with, such as traffic. Lines with none are not mapped.",
                "NETWORK",
            ),
            define.field(
                "WEIGHT_FIELD",
                "Weight of each event",
                "Such as its casualties or its cost. The map is then of that per km. For a point "
                "that stands for several events, give their number instead, under Advanced.",
                "POINTS",
            ),
            define.number(
                "MULTIPLE",
                "Hot means this many times the average",
                "The average is that of all the lines, for their exposure if there is one.",
                USUAL_MULTIPLE,
                least=1,
            ),
            *define.advanced(
                define.number(
                    "CERTAINTY",
                    "Least chance of being hot",
                    "All along a hot stretch, the chance of such a rate is at least this.",
                    USUAL_CERTAINTY,
                    least=0.5,
                    most=0.9999,
                ),
                define.field(
                    "COUNT_FIELD",
                    "Number of events at each point",
                    "Where a point stands for several separate events, as a junction's crashes do.",
                    "POINTS",
                ),
                *common.covariates()[1:],
                define.number(
                    "SPACING",
                    "Longest piece (m)",
                    "Cuts the map finer than the model's own cells, and changes no rate.",
                ),
                common.id_field(),
                *common.coordinates(),
                *common.joining(),
                common.max_snap(_FARTHEST),
                *matching,
                common.level("How sure it is that the true rate lies between lower and upper."),
                common.seed(),
            ),
            define.sink(
                "OUTPUT",
                "Event rate",
                "The lines' attributes, with pred in events per km, its se, lower and upper; its "
                "ratio to the average; p_exceed, the chance of being hot; and the observed events.",
                define.LINE,
            ),
            define.sink(
                "HOT_STRETCHES",
                "Hot stretches",
                "Ranked by excess: the events expected by the model, less those usual at the "
                "average rate. With the observed events, and the attributes of its main line.",
                define.LINE,
                optional=True,
            ),
            common.report("Event rate report"),
            common.model_output(),
            define.number_output("AVERAGE", "Average events per km"),
            define.number_output("CLUSTERING_P", "Chance of as much clustering in random events"),
            define.number_output("HOT_COUNT", "Number of hot stretches"),
        ]

    def execute(self, run: Run) -> None:
        run.method = tr("event rate")
        if (source := run.read("Source", "POINTS")) is not None and not source.featureCount():
            raise NetKrigError(
                f"There are no events to map: the layer '{source.sourceName()}' is empty. Check "
                "its filter or selection."
            )
        places, lines, events, tallied = _read(run, run.step(tr("Reading"), 0.0, 0.1))
        cells = tallied.tally.cells
        cut = cells.split(run.optional_number("SPACING") or cells.longest)
        pieces, cell = cut.lines, cells.of(cut.sites)
        for name in ("OUTPUT", "HOT_STRETCHES"):
            dry_run_columns(run, name, lines.layer, pieces.feature.tolist(), pieces)
        model = fit_counted(tallied, run.integer("SEED"), run.step(tr("Fitting"), 0.15, 0.65))
        run.tell(model.notes)
        hot, name = (
            model.hot_stretches(run.number("MULTIPLE"), run.number("CERTAINTY")),
            events.layer.name,
        )
        found = counted(len(hot), "hot stretch", "hot stretches")
        run.tell([Note(f"{model.clustering.verdict} Found {found}.")])
        average = model.tally.observed.sum() / model.tally.km.sum()
        run.results.update(
            AVERAGE=float(average), CLUSTERING_P=model.clustering.chance, HOT_COUNT=len(hot)
        )
        _write_rate(run, name, model, lines, pieces, cell)
        _write_hot(run, name, hot, lines)
        if run.can_report():
            _write_report(run, name, model, tallied, hot, lines.layer)
        write_model(run, name, places, model)


def _read(run: Run, progress: Progress) -> tuple[Placer, LineInput, PointInput, Counted]:
    places = Placer(run, progress)
    events, lines = places.place(places.layer("POINTS", "points"), "POINTS"), places.lines
    if lines is None:
        raise NetKrigError("An event rate is along lines. Choose their layer.")
    return places, lines, events, _count(run, places, lines, events)


def _count(run: Run, places: Placer, lines: LineInput, events: PointInput) -> Counted:
    run.tell(doubling_notes(events.sites))
    if field := run.text("COUNT_FIELD"):
        numbers = events.numbers(field)
        lacking = events.sites.labels[np.isnan(numbers)]
        text = f"Left out {counted(len(lacking), 'point')} with no number of events."
        if len(lacking):
            run.tell([warning(text, lacking)])
        with concerning(events.layer.where(field)):
            events = events.take(repeated(numbers))
    if (kind := run.text("CLASS_FIELD")) and not lines.layer.has_field(kind):
        raise NetKrigError(f"{lines.layer.title} has no field '{kind}'.")
    exposure = weights = None
    if field := run.text("EXPOSURE_FIELD"):
        exposure = lines.layer.numbers(field)
    if field := run.text("WEIGHT_FIELD"):
        weights = events.numbers(field)
    return counted_in_cells(
        events.sites,
        weights=weights,
        exposure=exposure,
        covariates_at=lambda cells: places.attributes.covariates(cells, None),
        seed=run.integer("SEED"),
    )


def _write_rate(
    run: Run, name: str, model: EventRate, lines: LineInput, pieces: Lines, cell: Indices
) -> None:
    tally, found = model.tally, model.in_cells.prediction(run.number("LEVEL"))
    own = {key: getattr(found, key) for key in ("pred", "se", "lower", "upper")}
    own["ratio"] = found.pred / (tally.average * tally.exposure)
    own["p_exceed"] = model.probability_above(run.number("MULTIPLE"))
    own["observed"] = tally.observed
    columns = {key: tally.in_cells(c, np.nan)[cell] for key, c in own.items()}
    columns["observed"] /= np.bincount(cell)[cell]
    shapes, carried = line_shapes(pieces, lines.frame.crs), (lines.layer, pieces.feature.tolist())
    progress = run.step(tr("Writing"), 0.65, 0.75)
    written = write_columns(run, "OUTPUT", columns, shapes, carried, progress)
    chances = styles.graduated(
        written.name("p_exceed"), np.array([0.0, 1.0]), ERRORS, tails=0, widens=True
    )
    looks = {
        tr("Events per km"): styles.graduated(written.name("pred"), own["pred"], widens=True),
        tr("Times the average"): styles.graduated(written.name("ratio"), own["ratio"], widens=True),
        tr("Chance of being hot"): chances,
        tr("Standard error"): styles.graduated(written.name("se"), own["se"], ERRORS),
    }
    present(run, "OUTPUT", run.title(name), looks, is_backdrop=True)


def _write_hot(run: Run, name: str, hot: HotStretches, lines: LineInput) -> None:
    columns = {
        "rank": np.arange(1, len(hot) + 1),
        "metres": hot.length,
        "observed": hot.observed,
        "expected": hot.expected,
        "usual": hot.usual,
        "excess": hot.expected - hot.usual,
        "p_exceed": hot.chance,
    }
    shapes, carried = (
        multiline_shapes(hot.lines, lines.frame.crs),
        (lines.layer, hot.feature.tolist()),
    )
    written = write_columns(run, "HOT_STRETCHES", columns, shapes, carried)
    looks = {tr("Rank"): styles.ranked(written.name("rank"), RED, 1.2, _LABELLED)}
    present(run, "HOT_STRETCHES", tr("{}: hot stretches").format(name), looks)


def _write_report(
    run: Run, name: str, model: EventRate, tallied: Counted, hot: HotStretches, lines: Layer
) -> None:
    from ..netkrig_core.api.toolkit.pages import EventRun, event_report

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
        labels=feature_names(run, lines, hot.feature),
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
    progress.announce(f"Trying what would come of {changes_in_words(run, changes)}")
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
