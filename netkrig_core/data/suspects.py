"""Warnings about values that a model can take, but that are probably slips."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..support.arrays import AnyArray, Floats, Mask
from ..support.notes import Note, alarm, counted, figure, listing, warning
from ..support.numbers import looks_numeric
from .trend import Columns

_FEWEST_DISTINCT = 8
_WILD_GAP = 3.0  # in spans of the other values
_MARGIN = 0.1  # of the observed span


def suspect_values(
    values: Floats, measured: Floats, covariates: Columns, labels: AnyArray
) -> list[Note]:
    """`values` are judged, on the model's scale, and `measured` quoted."""
    notes = wild_notes("The value", values, measured, labels)
    return (notes or code_notes("The value", measured, labels)) + suspect_covariates(
        covariates, labels
    )


def suspect_covariates(covariates: Columns, labels: AnyArray) -> list[Note]:
    """Warnings of covariates' cells that are probably slips."""
    notes = []
    for name, column in covariates.items():
        if column.dtype == object:
            notes += _stray_text_notes(name, column, labels)
        else:
            subject = f"In '{name}', the value"
            codes = code_notes(subject, column, labels) if column.min() < 0 else []
            wild = wild_notes(subject, column, column, labels)
            if wild and _is_a_long_tail(column):
                wild = [replace(note, is_alarm=False) for note in wild]
            notes += wild or codes
    return notes


def _is_a_long_tail(column: Floats) -> bool:
    """As catchment areas have: ordinary as logarithms, and no row of nines at the top."""
    if column.min() <= 0 or set(f"{column.max():g}") <= set("9."):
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
    """Distinct values are compared, so that a code is found however often it is used."""
    distinct = np.unique(judged)
    if len(distinct) < _FEWEST_DISTINCT:
        return []
    gap = _WILD_GAP * (distinct[-2] - distinct[1])
    ends: list[Mask] = [judged < distinct[1] - gap, judged > distinct[-2] + gap]
    return [
        alarm(
            f"{subject} {figure(quoted[is_wild][0])} lies far from all others, and sways the whole "
            "fit. If it is a slip or a code for no data, empty those cells.",
            labels[is_wild],
        )
        for is_wild in ends
        if is_wild.any()
    ]


def code_notes(subject: str, values: Floats, labels: AnyArray) -> list[Note]:
    """A code need be no outlier: the only negative value, or many zeros far below all the rest."""
    distinct, counts = np.unique(values, return_counts=True)
    if len(distinct) < _FEWEST_DISTINCT:
        return []
    least, next_least, upper = distinct[0], distinct[1], distinct[len(distinct) // 4 + 1]
    if least == 0:
        is_code = next_least > upper - next_least and counts[0] > 2 * counts[1:].mean()
    else:
        is_code = least < 0 <= next_least and least == round(least)
        is_code = is_code and (next_least > 0 or counts[0] > counts[1])
    if not is_code:
        return []
    text = (
        f"{subject} {figure(least)}, at {counted(counts[0], 'point')}, stands apart: the next "
        f"lowest is {figure(next_least)}. If it is a code for no data, empty those cells, or "
        "filter them out."
    )
    return [alarm(text, labels[values == least])]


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
