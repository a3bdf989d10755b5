"""Whether one set of left-out predictions is really better than another."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc, ndtr

from ...inference.model import Model
from ...posterior.scores import midranks
from ...support.arrays import AnyArray, Floats, Indices, distinct_rows

MATTERS = 0.05  # of the error
CLEAR = 2.0  # standard errors


@dataclass(frozen=True)
class Gain:
    """Root mean squared errors on the same rows, and the fall in its standard errors."""

    before: float
    after: float
    lead: float

    @property
    def cut(self) -> float:
        return 1 - self.after / self.before if self.before else 0.0


def gain_between(before: Floats, after: Floats, place: Indices) -> Gain:
    """From errors, NaN where not scored."""
    both = np.isfinite(before) & np.isfinite(after)
    before, after = before[both] ** 2, after[both] ** 2
    lead = lead_of(before - after, place[both])
    return Gain(float(np.sqrt(before.mean())), float(np.sqrt(after.mean())), lead)


def lead_of(scores: Floats, place: Indices) -> float:
    """Their sum, in standard errors. A place's rows share their error, so places count."""
    sums = np.bincount(np.unique(place, return_inverse=True)[1], scores)
    return float(sums.mean() * np.sqrt(len(sums) - 1) / (sums.std() + 1e-300))


@dataclass(frozen=True, eq=False)
class PlainGuess:
    """What needs no map: the mean of the other places, or of those that share a `label`."""

    words: str
    label: Indices
    gain: Gain
    overall: float  # the error of the mean of all other places


def best_guess(model: Model) -> PlainGuess:
    """Times, replicates or groups may differ with no pattern in space at all. For counts, a mean is
    a rate times the row's own effort.
    """
    check, place, sites = model.validation, model.data.place, model.data.sites
    effort = (
        model.data.effort if model.likelihood.effort_kind == "exposure" else np.ones(len(place))
    )
    whole = np.zeros(len(place), np.intp)
    guesses: list[PlainGuess] = []

    def of_others(column: Floats, label: Indices) -> Floats:
        own = distinct_rows(label, place)[1]
        return np.bincount(label, column)[label] - np.bincount(own, column)[own]

    usual = of_others(check.compared, whole) / of_others(effort, whole)
    sets = {"": whole, "time": sites.time, "replicate": sites.replicate, "group": sites.group}
    for name, column in sets.items():
        if len(column):
            label = distinct_rows(column)[1]
            size = of_others(effort, label)
            rate = np.divide(
                of_others(check.compared, label), size, usual.copy(), where=size > 1e-9
            )
            gain = gain_between(check.compared - effort * rate, check.residual, place)
            words, overall = (
                (f" of each {name}" if name else ""),
                guesses[0].gain if guesses else gain,
            )
            guesses.append(PlainGuess(f"the mean{words}", label, gain, overall.before))
    return min(guesses, key=lambda guess: guess.gain.before)


def p_value_of_difference(values: Floats, kind: AnyArray, place: Indices) -> float:
    """The p of a one-way analysis of variance, with one mean for each place and kind."""
    code = np.unique(kind, return_inverse=True)[1]
    first, cell = np.unique(place + 1j * code, return_index=True, return_inverse=True)[1:]
    means, code = np.bincount(cell, values) / np.bincount(cell), code[first]
    fitted = (np.bincount(code, means) / np.bincount(code))[code]
    between, within = int(code.max()), len(means) - int(code.max()) - 1
    if min(between, within) < 1:
        return 1.0
    ratio = fitted.var() / between / ((means - fitted).var() / within + 1e-300)
    return float(fdtrc(between, within, ratio))


def p_value_of_correlation(first: Floats, second: Floats) -> float:
    """Of Spearman's rank correlation, over the rows where both are known."""
    is_known = np.isfinite(first + second)
    if is_known.sum() < 4 or not (np.ptp(first[is_known]) and np.ptp(second[is_known])):
        return 1.0
    correlation = np.corrcoef(midranks(first[is_known]), midranks(second[is_known]))[0, 1]
    return float(2 * ndtr(-abs(correlation) * np.sqrt(is_known.sum() - 1)))
