"""The parameters of values that were measured at several times."""

from __future__ import annotations

from . import definitions as define
from .definitions import Definition

_LIST = (
    "List them between semicolons, or give a range such as '2012-01-01 to 2013-12-01 by 1 month', "
    "or 'all' for every observed time."
)


def time_field() -> Definition:
    """Defines TIME_FIELD, the field that says when each value was measured."""
    help_text = (
        "When each value was measured: dates, date-times, years or plain numbers, as such or as "
        "text. They may be irregular. The map then has a time, and plays in the Temporal "
        "Controller."
    )
    return define.field("TIME_FIELD", "Time of each measurement", help_text, "POINTS")


def times() -> Definition:
    """Defines TIMES, the times to predict at."""
    help_text = (
        f"For a model with time. {_LIST} The default is the targets' own times if they have the "
        "time field, and otherwise up to 48 of the observed ones."
    )
    return define.text("TIMES", "Times to predict", help_text)


def period() -> Definition:
    """Defines PERIOD, the times that a mean and a trend are taken over."""
    help_text = (
        "The times that a mean and a trend are taken over: '2012', 'July' or '2010 to 2019' takes "
        "the observed times in it. A range may have a step, as in 'by 1 year'. The default is all."
    )
    return define.text("PERIOD", "Period for the mean and trend", help_text)


def season() -> Definition:
    """Defines SEASON, the length of each seasonal cycle."""
    help_text = (
        "Such as '1 year', '24 hours; 1 year', 12 for times that are plain numbers, or 'none'. "
        "The default is to look for seasons in the values."
    )
    return define.text("SEASON", "Length of the seasonal cycle", help_text)


def value_fields() -> Definition:
    """Defines VALUE_FIELDS, for points that have a field of values for each time."""
    return define.field(
        "VALUE_FIELDS",
        "A field of values for each time",
        "In place of the measured value and the time. Each field's name holds its time, as in "
        "aadt_2019 or 2012-03.",
        "POINTS",
        several=True,
    )


def second_table() -> list[Definition]:
    """Defines the run of advanced parameters for readings and stations that come apart."""
    return define.advanced(
        "Stations",
        define.layer(
            "TABLE",
            "Layer to join to the points by id",
            "For readings in one table, and their stations in another. Choose the readings as the "
            "points, and the stations here. A script may also give them the other way round.",
            define.TABLE,
            optional=True,
        ),
        define.field(
            "TABLE_ID_FIELD",
            "Id field",
            "Matched to the id field of the points. If only one of the two is given, the other is "
            "the field of the same name.",
            "TABLE",
        ),
        define.field(
            "TABLE_COVARIATES",
            "Covariates",
            "Fields of that layer that help to explain the value.",
            "TABLE",
            several=True,
        ),
    )


def summary() -> Definition:
    """Defines SUMMARY, the layer of each target's mean and trend over the period."""
    help_text = (
        "With a time: each target's mean over the period, with mean_se, mean_lo and mean_hi, and "
        "its trend per year (or per unit, for plain numbers), with trend_se, trend_lo and trend_hi."
    )
    kind, title = define.ANY_SHAPE, "Mean and trend over the period"
    return define.sink("SUMMARY", title, help_text, kind, optional=True, ticked=False)


def records() -> Definition:
    """Defines RECORDS, the layer of the observed places' time series with their gaps filled."""
    help_text = (
        "With a time: each observed place at every observed time, with observed, pred, se, lower "
        "and upper, and filled: the observed value, or pred in a gap and in place of a discounted "
        "spike. outlier is the probability that the observed value is a gross error."
    )
    kind, title = define.ANY_SHAPE, "Records with their gaps filled"
    return define.sink("RECORDS", title, help_text, kind, optional=True, ticked=False)


def error_outputs() -> list[Definition]:
    """Defines the numeric outputs that score predictions in a gap and at the next time."""
    return [
        define.number_output(f"CV_{name}_{score}", f"{words} {where}")
        for name, where in (("GAP", "in a gap of a record"), ("NEXT", "at the next time"))
        for score, words in (("RMSPE", "Root mean squared error"), ("COVERAGE", "Coverage"))
    ]
