"""The layers of an event rate: its map, and its hot stretches and junctions."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from qgis.core import QgsCoordinateReferenceSystem, QgsField

from ...netkrig_core.api.toolkit.arrays import AnyArray
from ...netkrig_core.api.toolkit.cells import NAME_OF_NAMES
from ...netkrig_core.api.toolkit.decisions import EventRate, HotJunctions, HotPlaces, HotStretches
from ...netkrig_core.api.toolkit.looks import DIVERGING, ERRORS, ORANGE, RED
from ...netkrig_core.api.toolkit.messages import Note, listing
from ...netkrig_core.api.toolkit.places import Pieces
from ..layers.layer import Layer
from ..layers.values import unique_name
from ..parameters.translation import tr
from ..running.run import Run
from ..writing.looks import styles
from ..writing.looks.presenting import present
from ..writing.shapes import Shapes, line_shapes, multiline_shapes, point_shapes
from ..writing.sinks import write_columns

_LABELLED = 20
# The two rankings lie on one map, so each has its own colour and labels.
_MARKS = {"HOT_STRETCHES": (RED, ""), "HOT_JUNCTIONS": (ORANGE, "J")}
_OF_A_MAP = ("pred", "se", "lower", "upper")


def with_results_renamed(run: Run, lines: Layer) -> Layer:
    """If the lines are a map of NetKrig's, as of traffic, its results make way for the rate."""
    if not all(map(lines.has_field, _OF_A_MAP)):
        return lines
    fields, renamed = [QgsField(field) for field in lines.fields], []
    for field in fields:
        if field.name().lower() in (*_OF_A_MAP, "median", "unsupported"):
            field.setName(unique_name(f"in_{field.name()}", [own.name() for own in fields]))
            renamed.append(field.name())
    run.tell(
        [Note(f"pred is the rate of events. The lines' own results are in {listing(renamed)}.")]
    )
    return lines.remade(range(len(lines)), fields, lines.rows)


def write_rate(
    run: Run,
    name: str,
    model: EventRate,
    lines: Layer,
    cut: Pieces,
    crs: QgsCoordinateReferenceSystem,
) -> None:
    """Writes and styles OUTPUT, with a row for each of the `cut` pieces of the cells."""
    tally, found = model.tally, model.in_cells.prediction(run.number("LEVEL"))
    cells = model.screened(run.number("MULTIPLE"), run.choice("BASELINE"))
    own = {key: getattr(found, key) for key in _OF_A_MAP}
    own.update(ratio=found.pred / (tally.average * tally.exposure), p_exceed=cells.chance)
    own.update(observed=tally.observed, for_kind=cells.for_kind / (tally.km * tally.years))
    own.update(unit_rate=found.pred / tally.exposure, **cells.trend)
    cell = tally.cells.of(cut.sites)
    columns = {key: tally.in_cells(column, np.nan)[cell] for key, column in own.items()}
    columns["observed"] /= np.bincount(cell)[cell]
    shapes, carried = line_shapes(cut.lines, crs), (lines, cut.lines.feature.tolist())
    progress = run.step(tr("Writing"), 0.65, 0.75)
    written = write_columns(run, "OUTPUT", columns, shapes, carried, progress)

    def chances(field: str) -> styles.Style:
        return styles.graduated(
            written.name(field), np.array([0.0, 1.0]), ERRORS, tails=0, widens=True, is_a_share=True
        )

    looks = {
        tr("Events per km"): styles.graduated(written.name("pred"), own["pred"], widens=True),
        tr("Times the average"): styles.graduated(written.name("ratio"), own["ratio"], widens=True),
        tr("Chance of being hot"): chances("p_exceed"),
        tr("Standard error"): styles.graduated(written.name("se"), own["se"], ERRORS),
    }
    if cells.trend:
        looks[tr("Trend")] = styles.graduated(written.name("trend"), own["trend"], DIVERGING)
        looks[tr("Chance of getting worse")] = chances("p_worse")
    present(run, "OUTPUT", run.title(name), looks, is_backdrop=True)


def write_hot_places(
    run: Run,
    name: str,
    stretches: HotStretches,
    junctions: HotJunctions | None,
    lines: Layer,
    crs: QgsCoordinateReferenceSystem,
) -> None:
    """Writes and styles HOT_STRETCHES, and HOT_JUNCTIONS if they were fitted."""

    def write(
        output: str, title: str, hot: HotPlaces, own: Mapping[str, AnyArray], shapes: Shapes
    ) -> None:
        columns = {
            "rank": np.arange(1, len(hot) + 1),
            "roads": np.array(roads_of(run, lines, hot), object),
            "observed": hot.observed,
            "expected": hot.expected,
            "usual": hot.usual,
            "excess": hot.expected - hot.usual,
            "p_exceed": hot.chance,
            **own,
            **hot.further_columns(),
        }
        written = write_columns(run, output, columns, shapes, (lines, hot.feature.tolist()))
        colour, prefix = _MARKS[output]
        looks = {tr("Rank"): styles.ranked(written.name("rank"), colour, 1.2, _LABELLED, prefix)}
        present(run, output, title.format(name), looks)

    shapes, own = multiline_shapes(stretches.lines, crs), {"metres": stretches.length}
    write("HOT_STRETCHES", tr("{}: hot stretches"), stretches, own, shapes)
    if junctions is not None:
        own = {"lower": junctions.lower, "upper": junctions.upper, "arms": junctions.arms}
        write(
            "HOT_JUNCTIONS",
            tr("{}: hot junctions"),
            junctions,
            own,
            point_shapes(junctions.xy, crs),
        )


def roads_of(run: Run, lines: Layer, hot: HotPlaces) -> list[str]:
    """Each place's roads, by the field that was chosen for their names or else by any such."""
    fields = [
        *filter(None, [run.text("LINE_MATCH_FIELD")]),
        *filter(NAME_OF_NAMES.search, lines.fields.names()),
    ]
    return hot.names([lines.cells(field) for field in fields], lines.ids)
