"""What is compared: two times, periods or replicates, the second perhaps under a scenario."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...data.observations import Observations
from ...data.occasions import carried_over, occasion_of, on_occasions
from ...data.sites import Sites
from ...data.times.requests import scattered, times_of_period
from ...data.trend import Columns, has_value
from ...data.unknown_covariates import UNKNOWN_COVARIATE
from ...inference.model import Model
from ...inference.target_design import covariates_for
from ...posterior.prediction import OF_A_FIELD, OUTSIDE_THE_RECORD, LatentPredictive
from ...posterior.summing.true_values import TrueValues
from ...support.arrays import AnyArray, Indices
from ...support.errors import NetKrigError
from ...support.labels import category_names
from ...support.notes import Note, counted, headline, listing, warning
from ...support.progress import Progress
from .scenario import Scenario, parse_scenario, under

_MOST_ROWS, _FEWEST_TIMES = 600_000, 4  # of targets times a period's times
_YEARS = re.compile(r"^(\d{4})\s*[-\u2013]\s*(\d{4})$")
_ALIKE = 0.15  # in cycles: the mean of two periods' phases, as points on a circle of radius 1

# From some times or replicates to all the targets at each in turn, with their covariates.
Repeater = Callable[[AnyArray], tuple[Sites, Columns]]


@dataclass(frozen=True, eq=False)
class Period:
    """Some times or replicates, and what the user called them. A model of neither has none."""

    occasions: AnyArray
    words: str = ""


@dataclass(frozen=True, eq=False)
class Question:
    """The `scenario`, which the user wrote as `scenario_text`, holds `after`."""

    before: Period
    after: Period
    scenario: Scenario = ()
    scenario_text: str = ""
    notes: tuple[Note, ...] = ()

    @property
    def fields(self) -> list[str]:
        """The columns that the scenario reads."""
        return list(dict.fromkeys(name for setting in self.scenario for name in setting.fields))

    @property
    def words(self) -> str:
        """As in `from 2019 to 2020`, or `in July, with air_temp + 2`."""
        parts = []
        if self.after is not self.before:
            between = " to " in self.before.words + self.after.words
            first, second = self.before.words, self.after.words
            parts.append(
                f"from the period {first} to the period {second}"
                if between
                else f"from {first} to {second}"
            )
        elif self.before.words:
            parts.append(f"in {self.before.words}")
        if self.scenario:
            parts.append(f"with {self.scenario_text}")
        return ", ".join(parts)


def question_of(model: Model, from_time: str, to_time: str, scenario: str) -> Question:
    """From the user's words, any of which may be empty."""
    model.require_global("A change")
    data, given = model.data, {"FROM_TIME": from_time.strip(), "TO_TIME": to_time.strip()}
    settings, occasions = parse_scenario(scenario, data.trend.levels), occasion_of(data.sites)
    if not len(occasions) and (any(given.values()) or not settings):
        raise NetKrigError(
            "This model has no times or replicates, so it can only compare a SCENARIO with the "
            "present, such as air_temp + 2. To compare times, set TIME_FIELD."
        )
    if not (settings or all(given.values())):
        raise NetKrigError(f"Give both FROM_TIME and TO_TIME, or a SCENARIO. {_record_of(data)}")
    periods = [_period(data, text, name) for name, text in given.items() if text]
    if not periods:
        whole = "the whole record" if data.has_times else "all the replicates"
        periods = [Period(np.unique(occasions), whole if len(occasions) else "")]
    before, after = periods[0], periods[-1]
    if not settings and np.array_equal(before.occasions, after.occasions):
        raise NetKrigError("FROM_TIME and TO_TIME are the same, so there is nothing to compare.")
    notes = _notes_on(model, before, after) if data.has_times else []
    return Question(before, after, settings, scenario.strip(), tuple(notes))


def _record_of(data: Observations) -> str:
    if not data.has_times:
        return f"The model's replicates are {listing(list(data.replicates))}."
    first, last = map(data.sites.clock.text, data.times[[0, -1]])
    return f"The record runs from {first} to {last}."


def _period(data: Observations, text: str, name: str) -> Period:
    if data.has_times:
        if data.sites.clock.is_calendar:
            text = _YEARS.sub(r"\1 to \2", text)
        return Period(times_of_period(text, data.times, data.sites.clock, name), text)
    names = category_names([text] if text in data.replicates else text.replace(",", ";").split(";"))
    if unknown := [own for own in names if own not in data.replicates]:
        raise NetKrigError(f"{name}: there is no replicate '{unknown[0]}'. {_record_of(data)}")
    return Period(np.unique(names), text)


def _notes_on(model: Model, before: Period, after: Period) -> list[Note]:
    notes, text = [], model.data.sites.clock.text
    for own in dict.fromkeys((before, after)):
        if len(own.occasions) > 1:
            notes.append(
                headline(
                    f"'{own.words}' is the mean of {counted(len(own.occasions), 'time')}, of which "
                    f"the first is {text(own.occasions[0])} and the last "
                    f"{text(own.occasions[-1])}. A single one of them may be more extreme."
                )
            )
    for cycle in model.periods:
        first, second = (
            np.exp(2j * np.pi * own.occasions / cycle).mean() for own in (before, after)
        )
        if abs(first - second) > _ALIKE:
            said = (
                "The two periods fall in different parts of the season, so some of the change is "
                "only seasonal."
            )
            return [*notes, warning(said)]
    return notes


def repeater_of(data: Observations, sites: Sites, covariates: Columns) -> tuple[Repeater, Indices]:
    """For these targets; and the rows that it repeats. Targets with times or replicates of their
    own are taken once for each position, and lend it their covariates on those occasions.
    """
    own = occasion_of(sites) if len(occasion_of(data.sites)) else np.empty(0)
    has_own = bool(len(own) and has_value(own).any())
    label = sites.positions[1] if has_own else np.arange(len(sites))
    first = np.unique(label, return_index=True)[1]

    def at(occasions: AnyArray) -> tuple[Sites, Columns]:
        repeated = on_occasions(sites.take(first), occasions, data)
        rows = np.arange(len(repeated)) % len(first)
        if has_own:
            return repeated, carried_over(covariates, (label, own), (rows, occasion_of(repeated)))
        return repeated, {name: column[rows] for name, column in covariates.items()}

    return at, first


def states_of(
    model: Model, question: Question, at: Repeater, count: int, progress: Progress
) -> tuple[TrueValues, TrueValues, list[Note]]:
    """The true values of `count` positions before and after, and what to say of them."""
    data, most = model.data, max(_MOST_ROWS // count, _FEWEST_TIMES)
    first, before, notes = _targets_in(data, question.before, (), at, most)
    second, after, of_after = _targets_in(data, question.after, question.scenario, at, most)
    if data.has_times:  # together, they share the work in space
        columns = {
            name: np.append(before[name], after[name]) for name in before.keys() & after.keys()
        }
        both = model.predictive(first.followed_by(second), columns, progress)
        found = [both.take(rows) for rows in np.split(np.arange(len(both.mean)), [len(first)])]
    else:
        steps = progress.split(2)
        found = [
            model.predictive(first, before, steps[0]),
            model.predictive(second, after, steps[1]),
        ]
    if question.after is question.before:
        found[1] = _with_the_same_rows(found[0], found[1], question)
    notes = [*question.notes, *notes, *of_after, *_notes_of(found[0], found[1], count)]
    states = [TrueValues(own, len(own.mean) // count) for own in found]
    return states[0], states[1], list(dict.fromkeys(notes))


def _with_the_same_rows(
    before: LatentPredictive, after: LatentPredictive, question: Question
) -> LatentPredictive:
    """Where a scenario leaves the covariates as they are, not even rounding makes a change."""
    is_same = (before.design == after.design).all(axis=1) & np.isfinite(before.mean + after.mean)
    if is_same.all():
        raise NetKrigError(
            f"SCENARIO changes nothing: the targets have {question.scenario_text} as they are."
        )
    rows = np.arange(len(is_same))
    return replace(
        before.followed_by(after).take(np.where(is_same, rows, len(rows) + rows)), notes=after.notes
    )


def _notes_of(before: LatentPredictive, after: LatentPredictive, count: int) -> list[Note]:
    """What bears on the change is for its first screen."""
    notes = list(before.notes)
    notes += [
        replace(own, text=f"Under the scenario: {own.text}")
        for own in after.notes
        if own not in notes
    ]
    notes = [
        replace(note, is_headline=note.topic in (UNKNOWN_COVARIATE, OUTSIDE_THE_RECORD))
        for note in notes
        if note.topic != OF_A_FIELD
    ]
    if len(before.targets.time) and any(note.warning for note in notes):
        times = (len(before.mean) + len(after.mean)) // count
        notes.append(
            Note(
                f"Any count of places above includes each one {times} times: once for each time "
                "that is compared."
            )
        )
    return notes


def _targets_in(
    data: Observations, period: Period, scenario: Scenario, at: Repeater, most: int
) -> tuple[Sites, dict[str, AnyArray], list[Note]]:
    """At up to `most` of its times, with their covariates under the scenario."""
    occasions = scattered(period.occasions, most) if data.has_times else period.occasions
    sites, given = at(occasions)
    columns, notes = covariates_for(data, sites, given)
    columns = {**columns, **under(scenario, columns, data.trend.levels, len(sites))}
    if len(occasions) < len(period.occasions):
        text = f"With so many targets, '{period.words}' is the mean of only {most} of its times."
        notes.append(warning(f"{text} Fewer targets, or a wider SPACING, would take more."))
    return sites, {name: columns[name] for name in data.covariates if name in columns}, notes
