"""What a run does, and writes, when its values have times."""

from __future__ import annotations

import numpy as np

from ...netkrig_core import Model, Progress
from ...netkrig_core.api.toolkit.arrays import AnyArray, Floats, chunks, identity
from ...netkrig_core.api.toolkit.cells import are_strays, scattered, times_of_period
from ...netkrig_core.api.toolkit.looks import DIVERGING, ERRORS
from ...netkrig_core.api.toolkit.messages import Note, counted, warning
from ...netkrig_core.api.toolkit.models import (
    Observations,
    Records,
    over_a_period,
    records_of,
    seasons_beside_a_trend,
    trend_weights,
)
from ...netkrig_core.api.toolkit.places import MOST_PIECES, Places
from ..parameters.translation import tr
from ..reading.places import Placer
from ..reading.points import PointInput
from ..reading.wanted.series import Series
from ..reading.wanted.targets import Targets
from ..reading.wanted.times import require_few_enough
from ..running.run import Run
from ..writing.looks import styles
from ..writing.looks.presenting import present
from ..writing.sinks import write_columns
from .outputs import dry_run_targets, write_targets

_AT_ONCE = 500_000  # predictions
_PLOTTED_PLACES, _PLOTTED_TIMES = 6, 400
_TITLES = {"SUMMARY": "mean and trend", "RECORDS": "records"}


def validation_columns(run: Run, model: Model) -> dict[str, AnyArray]:
    """Gives the cross-validation columns for predicting in a gap and at the next time.

    Also sets the numeric outputs.
    """
    columns: dict[str, AnyArray] = {}
    for name in ("gap", "next") if run.algorithm.outputDefinition("CV_GAP_RMSPE") else ():
        check = model.checks_in_time.get(name)
        run.results[f"CV_{name.upper()}_RMSPE"] = check and check.rmspe
        run.results[f"CV_{name.upper()}_COVERAGE"] = check and check.coverage(run.number("LEVEL"))
        if check is not None:
            errors = np.where(np.isfinite(check.mean), check.se, np.nan)
            columns.update({f"{name}_pred": check.pred, f"{name}_se": errors})
    return columns


def write_timeless(run: Run, field: str) -> None:
    """Writes SUMMARY and RECORDS as empty tables, if they are asked of a model with no time.

    A model or a batch may ask for these of any data, and counts on getting a layer.
    """
    for name in filter(run.has, ("SUMMARY", "RECORDS")):
        run.tell([warning(f"{name} is empty, since the model has no time.")])
        write_columns(run, name, {"unsupported" if name == "SUMMARY" else "pred": np.empty(0)})
        present(run, name, run.title(field, tr(_TITLES[name])))


class Summary:
    """The SUMMARY output: each target's mean and trend over the period.

    It is made before the fit, so that a slip shows early.
    """

    def __init__(self, run: Run, data: Observations, targets: Targets) -> None:
        self._run, self._series = run, Series(targets.given or targets)
        self._once, self._clock = self._series.once, data.sites.clock
        count = len(self._once.sites)
        self._times = times_of_period(
            run.text("PERIOD") or "all", data.times, self._clock, "PERIOD", fills_ranges=False
        )
        require_few_enough(count, min(len(self._times), 12), "PERIOD")
        self._all, self._times = len(self._times), scattered(self._times, MOST_PIECES // count)
        dry_run_targets(run, self._once, "SUMMARY")

    def write(self, field: str, model: Model, progress: Progress) -> None:
        run, once, times, (unit, per) = self._run, self._once, self._times, self._clock.trend_unit
        slope, parts = trend_weights(times, seasons_beside_a_trend(model, times), unit), []
        each = len(times) * len(once.sites) // len(once.rows)
        pieces = list(chunks(len(once.rows), each, _AT_ONCE))
        for rows, step in zip(pieces, progress.split(len(pieces))):
            chosen = np.arange(rows.start, rows.stop)
            some, repeated = once.take(chosen), self._series.at(times, self._clock, chosen)
            predictive = model.predictive(repeated.sites, repeated.covariates, step.part(0.0, 0.5))
            members = (
                identity(len(some.rows), format="csr") if some.weights is None else some.weights
            )
            parts.append(
                over_a_period(predictive, members, slope, run.number("LEVEL"), step.part(0.5, 1.0))
            )
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        run.tell(self._notes(per, columns, slope))
        written = write_targets(run, once, columns, progress.part(1, 1), "SUMMARY")
        faint = written.name("unsupported")
        limits = written.name("trend_lo"), written.name("trend_hi")
        looks = {
            tr("Mean"): styles.graduated(written.name("mean"), columns["mean"], faint=faint),
            tr("Trend"): styles.graduated(
                written.name("trend"), columns["trend"], DIVERGING, faint=faint, limits=limits
            ),
            tr("Error of the trend"): styles.graduated(
                written.name("trend_se"), columns["trend_se"], ERRORS
            ),
        }
        present(run, "SUMMARY", run.title(field, tr(_TITLES["SUMMARY"])), looks)

    def _notes(self, per: str, columns: dict[str, Floats], slope: Floats) -> list[Note]:
        first, last = map(self._clock.text, self._times[[0, -1]])
        sample = f", a sample of the {self._all:,}" if self._all > len(self._times) else ""
        notes = [
            Note(
                f"Means and trends are over {counted(len(self._times), 'time')}{sample}, from "
                f"{first} to {last}. A trend is the change per {per} within them, less any season."
            )
        ]
        if np.isnan(slope).any():
            notes.append(warning("There is no trend, since the period is too short to show one."))
        else:
            rose, fell = np.sum(columns["trend_lo"] > 0), np.sum(columns["trend_hi"] < 0)
            text = (
                f"Of {counted(len(columns['trend']), 'target')}, {rose:,} clearly rose over that "
                f"period and {fell:,} clearly fell. That describes what happened. It does not show "
                "a lasting trend, since a few high or low times near either end give a slope too."
            )
            notes.append(Note(text))
        if lost := np.count_nonzero(np.isnan(columns["mean"])):
            notes.append(
                warning(
                    f"No mean for {counted(lost, 'target')} that lacks a covariate or "
                    "effort at times."
                )
            )
        return notes


class SiteRecords:
    """The observed places at the observed times, for the RECORDS output and the report's plots.

    Rows with no value still lend their covariates.
    """

    def __init__(self, run: Run, data: Observations, places: Placer, points: PointInput) -> None:
        self._run, self._data = run, data
        sites = places.attributes.with_marks(points.sites, points, required=True)
        covariates = places.attributes.as_measured().covariates(sites, points)
        covariates = {name: covariates[name] for name in data.covariates}
        is_used = np.isfinite(sites.time) & ~are_strays(sites.time)
        is_used[data.rows] = True
        rows, sites = np.flatnonzero(is_used), sites.marked(effort=np.empty(0))
        source = Targets(points.layer, points.rows, sites, covariates, places.crs).take(rows)
        self._series, self._time = (
            Series(source, Places(source.sites.marked(station=np.empty(0))).label),
            source.sites.time,
        )
        self._of_data, self._times = (
            self._series.label[np.searchsorted(rows, data.rows)],
            np.unique(self._time),
        )
        if run.has("RECORDS"):
            count = len(self._series.once.rows)
            if len(self._times) * count > max(50 * len(rows), _AT_ONCE):
                self._times = scattered(self._times, _AT_ONCE // count)
                text = f"The places share few times, so the records are at {len(self._times):,}."
                run.tell([Note(text)])
            dry_run_targets(run, self._series.once, "RECORDS")

    def write(self, field: str, model: Model, progress: Progress) -> None:
        run, places = self._run, np.arange(len(self._series.once.rows))
        targets, found = self._records(model, places, self._times, progress.part(0.0, 0.7))
        prediction = found.prediction
        columns = {
            "observed": found.observed,
            **{n: getattr(prediction, n) for n in ("pred", "se", "lower", "upper")},
        }
        columns["filled"] = found.filled
        columns.update({"limit": found.limit} if self._data.side.any() else {})
        columns["outlier"] = found.outlier
        if len(prediction.new_lower):
            columns.update(new_lower=prediction.new_lower, new_upper=prediction.new_upper)
        run.tell(note for note in prediction.notes if note.warning)
        written = write_targets(run, targets, columns, progress.part(0.7, 1.0), "RECORDS")
        looks = {tr("Filled"): styles.graduated(written.name("filled"), columns["filled"])}
        present(run, "RECORDS", run.title(field, tr(_TITLES["RECORDS"])), written.timed(looks))

    def for_the_report(self, model: Model, progress: Progress) -> Records:
        """Some places from the longest record to the shortest, over the latest times. Up to half
        of them give way to places with gross errors.
        """
        counts = np.bincount(self._of_data)
        order = np.argsort(-counts, kind="stable")[: max(np.count_nonzero(counts > 1), 1)]
        places = np.unique(order[np.linspace(0, len(order) - 1, _PLOTTED_PLACES).astype(int)])
        wrong = np.unique(self._of_data[model.leave_one_out.outlier > 0.5])[: _PLOTTED_PLACES // 2]
        places = np.sort([*wrong, *np.setdiff1d(places, wrong)][:_PLOTTED_PLACES])
        own = np.unique(self._time[np.isin(self._series.label, places)])[-_PLOTTED_TIMES:]
        others = scattered(
            self._times[self._times >= own[0] if len(own) == _PLOTTED_TIMES else slice(None)],
            _PLOTTED_TIMES,
        )
        return self._records(model, places, np.union1d(own, others), progress)[1]

    def _records(
        self, model: Model, places: AnyArray, times: Floats, progress: Progress
    ) -> tuple[Targets, Records]:
        targets = self._series.at(times, self._data.sites.clock, places)
        labels = targets.sites.labels[: len(places)]
        prediction = model.predict(
            targets.sites, targets.covariates, level=self._run.number("LEVEL"), progress=progress
        )
        number = np.where(
            np.isin(self._of_data, places), np.searchsorted(places, self._of_data), -1
        )
        return targets, records_of(
            self._data, number, labels, times, prediction, model.leave_one_out
        )
