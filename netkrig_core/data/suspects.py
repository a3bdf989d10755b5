"""Warnings about values that a model can take, but that are probably slips."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import pdtrc

from ..support.arrays import AnyArray, Floats, Mask
from ..support.notes import Note, alarm, counted, figure, listing, warning
from ..support.numbers import looks_numeric
from .trend import Columns, has_value

_FEWEST_DISTINCT = 8
_WILD_GAP = 3.0  # in spans of the other values
HEAPED = "heaped"  # the topic of a note on values at a limit
_MOST_CODES = 3
_HEAP = 3  # times the count of any of the next few values
_BY_CHANCE = 1e-3  # of so many, for a Poisson count with that as its mean
_MARGIN = 0.1  # of the observed span


def suspect_values(values: Floats, measured: Floats, labels: AnyArray) -> list[Note]:
    """Warnings of values that are probably slips, for a method that has no model to judge them by.
    `values` are judged, on the method's scale, and `measured` quoted.
    """
    notes = wild_notes("The value", values, measured, labels)
    return notes or code_notes("The value", measured, labels)


def possible_codes(measured: Floats, values: Floats) -> list[Mask]:
    """The rows of any value that may be a code for no data, for a model to judge. Equal values bear
    each other out, so a model cannot find them one by one. Zero is too often true to be among them.
    """
    found, is_left = [], np.ones(len(values), bool)
    for _ in range(_MOST_CODES):  # one code may hide another
        for end in _wild_ends(values[is_left]):
            found.append(values == values[is_left][end][0])
        is_left = ~np.any([np.zeros(len(values), bool), *found], axis=0)
    negative = np.unique(measured[measured < 0])
    are_whole = 0 < len(negative) <= _MOST_CODES and (negative == negative.round()).all()
    found = [rows for rows in found if rows.sum() > 1 and measured[rows].all()]
    if are_whole and _is_a_code(measured[measured >= negative[-1]]):
        found = [rows for rows in found if measured[rows][0] > 0]
        found += [measured == code for code in negative]
    return found


def heap_notes(measured: Floats, side: AnyArray, labels: AnyArray) -> list[Note]:
    """Warnings of values that are heaped at either end, as at an instrument's limit, and of a mass
    of zeros that stands apart.
    """
    distinct, counts = np.unique(measured[side == 0], return_counts=True)
    if len(distinct) < _FEWEST_DISTINCT:
        return []
    notes = code_notes("The value", measured, labels) if distinct[0] == 0 else []
    codes = [measured[rows][0] for rows in possible_codes(measured, measured)]
    ends = (-1, counts[-5:-1].max(), "highest", ">"), (0, counts[1:5].max(), "lowest", "<")
    for end, beside, word, sign in ends:
        value, count = distinct[end], counts[end]
        is_heaped = count >= _HEAP * beside and pdtrc(count - 1, beside) < _BY_CHANCE
        if is_heaped and value != 0 and value not in codes:
            text = (
                f"The {word} value, {figure(value)}, is at {counted(count, 'point')}: far more "
                "than any near it. If that is the limit of an instrument or a method, write those "
                f"values as {sign}{value:.12g}, in a text field. Kriging then takes them as limits."
            )
            named = dict.fromkeys(labels[(measured == value) & (side == 0)])
            notes.append(replace(alarm(text, named), topic=HEAPED))
    return notes


def suspect_covariates(covariates: Columns, labels: AnyArray) -> list[Note]:
    """Warnings of covariates' cells that are probably slips."""
    notes = []
    for name, cells in covariates.items():
        column, named = cells[has_value(cells)], labels[has_value(cells)]
        if column.dtype == object:
            notes += _stray_text_notes(name, column, named)
        elif len(column):
            subject = f"In '{name}', the value"
            codes = code_notes(subject, column, named) if column.min() < 0 else []
            wild = wild_notes(subject, column, column, named)
            if wild and _is_a_long_tail(column):
                wild = [replace(note, is_alarm=False) for note in wild]
            notes += wild or codes
    return notes


def _is_a_long_tail(column: Floats) -> bool:
    """As catchment areas have: ordinary as logarithms but for zeros, and no row of nines at the
    top.
    """
    column = column[column != 0]
    if column.min() < 0 or set(f"{column.max():g}") <= set("9."):
        return False
    return not wild_notes("", np.log(column), column, column)


def extrapolation_notes(observed: Columns, targets: Columns, labels: AnyArray) -> list[Note]:
    """Warnings of targets whose covariates lie well outside the observed ones."""
    notes = []
    for name, known in observed.items():
        if known.dtype == object:
            continue
        margin, column = _MARGIN * np.ptp(known), targets[name]
        outside = (column < known.min() - margin) | (column > known.max() + margin)
        if outside.any():
            text = (
                f"'{name}' was observed from {figure(known.min())} to {figure(known.max())}, but "
                f"runs from {figure(np.nanmin(column))} to {figure(np.nanmax(column))} at the "
                f"targets. Its effect is extrapolated at {counted(outside.sum(), 'target')}, where "
                "the intervals hold only if it stays linear. Check its units too."
            )
            notes.append(warning(text, labels[outside]))
    return notes


def negative_notes(measured: Floats, pred: Floats, advice: str) -> list[Note]:
    """A warning, with this `advice`, if some predictions are negative and no value is."""
    count = np.count_nonzero(pred < -1e-9 * measured.max()) * (measured.min() >= 0)
    text = f"No measured value is negative, but the prediction is at {counted(count, 'target')}."
    return [warning(f"{text} {advice}")] if count else []


def wild_notes(subject: str, judged: Floats, quoted: Floats, labels: AnyArray) -> list[Note]:
    """Warnings of a least or a greatest value that lies far from all others."""
    return [
        alarm(
            f"{subject} {figure(quoted[is_wild][0])} lies far from all others, and sways the whole "
            "fit. If it is a slip or a code for no data, empty those cells.",
            labels[is_wild],
        )
        for is_wild in _wild_ends(judged)
    ]


def _wild_ends(values: Floats) -> list[Mask]:
    """Distinct values are compared, so that a code is found however often it is used."""
    distinct = np.unique(values)
    if len(distinct) < _FEWEST_DISTINCT:
        return []
    gap = _WILD_GAP * (distinct[-2] - distinct[1])
    ends: list[Mask] = [values < distinct[1] - gap, values > distinct[-2] + gap]
    return [rows for rows in ends if rows.any()]


def code_notes(subject: str, values: Floats, labels: AnyArray) -> list[Note]:
    """A warning if the least value looks like a code for no data."""
    if not _is_a_code(values):
        return []
    rows = values == values.min()
    text = (
        f"{subject} {figure(values.min())}, at {counted(rows.sum(), 'point')}, stands apart: the "
        f"next lowest is {figure(values[~rows].min())}. If it is a code for no data, empty those "
        "cells, or filter them out."
    )
    return [alarm(text, labels[rows])]


def _is_a_code(values: Floats) -> bool:
    """A code need be no outlier: the only negative value, or many zeros far below all the rest."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < _FEWEST_DISTINCT:
        return False
    least, next_least, upper = distinct[0], distinct[1], distinct[len(distinct) // 4 + 1]
    if least == 0:
        return bool(next_least > upper - next_least and counts[0] > 2 * counts[1:].mean())
    is_whole_and_alone = least < 0 <= next_least and least == round(least)
    return bool(is_whole_and_alone and (next_least > 0 or least < -1 or counts[0] > counts[1]))


def _stray_text_notes(name: str, column: AnyArray, labels: AnyArray) -> list[Note]:
    words = [level for level in np.unique(column) if not looks_numeric(level)]
    is_word = np.isin(column, words)
    if not 0 < is_word.mean() < 0.5:
        return []
    quoted = listing([f"'{word}'" for word in words])
    text = (
        f"The covariate '{name}' is mostly numbers, but is taken as categories because of "
        f"{quoted}. To use it as a number, empty those cells."
    )
    return [alarm(text, labels[is_word])]
