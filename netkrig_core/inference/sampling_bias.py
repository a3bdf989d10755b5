"""Whether the observed sites are a fair sample of the network, as a total needs them to be.

The model allows for the classes, measures and covariates in which they differ from it. It cannot
allow for a liking for high values among places that look alike. If sites are chosen in proportion
to `exp(γ · η)`, as in Diggle, Menezes and Su (2010), then both what the model predicts of them and
what it does not are raised by γ times their variance. The first can be seen, and so suggests the
second.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from ..data.occasions import occasion_of, on_occasions
from ..data.sites import Sites, measures_at, own_shares, sites_at
from ..data.trend import Columns, everywhere, has_value, usual_value
from ..network.carriageways import evenly_spaced
from ..network.network import Network
from ..posterior.scores import midranks
from ..support.arrays import AnyArray, Floats, Mask, positions
from ..support.notes import Note, detail, figure, percent, warning
from ..support.progress import SILENT

if TYPE_CHECKING:
    from .model import Model

_SAMPLED = 1000  # points along the network
_BY_CHANCE = 0.01  # that a fair sample is called unfair
_MOST_NAMED = 4


@dataclass(frozen=True)
class SamplingBias:
    """How the sites differ from the whole network.

    Args:
        differences: the clear ones in classes, measures and covariates, in words.
        mean: the model's mean over the network.
        excess: how much too high that would be, if the sites were chosen by their values. It is 0
            unless the model expects clearly other values at the sites than elsewhere, and it would
            be more than a standard error of their mean.
    """

    differences: tuple[str, ...] = ()
    mean: float = 0.0
    excess: float = 0.0

    @property
    def caution(self) -> str:
        """A few words to stand beside a total, or none."""
        if not self.excess:
            return ""
        side = "high" if self.excess > 0 else "low"
        text = f"The points favour {side} values, so the whole network's mean may be too {side}"
        return f"{text}, by {self._size}."

    @property
    def notes(self) -> list[Note]:
        notes = []
        if self.differences:
            text = (
                "The measured points are not a typical sample of the network: "
                f"{'; '.join(self.differences)}."
            )
            notes.append(detail(f"{text} The model allows for those differences."))
        if self.excess:
            side, comparative = ("high", "higher") if self.excess > 0 else ("low", "lower")
            text = (
                f"The measured points lie where the values are {comparative} than on the network "
                "as a whole. That does no harm if they were chosen by the kind of line, or by the "
                f"model's covariates. But if they were put where {side} values were expected, the "
                f"whole network's mean is too {side} by {self._size}, and so are the totals. The "
                "intervals do not allow for that. A few points at random places would settle it."
            )
            notes.append(warning(text))
        return notes

    @property
    def _size(self) -> str:
        share = (
            f", or {percent(abs(self.excess) / self.mean)} of it"
            if self.mean > abs(self.excess)
            else ""
        )
        return f"roughly {figure(abs(self.excess), 2)}{share}"


def network_sample(network: Network) -> Sites:
    """Points that are evenly spaced along all the lines, or along the roads if those are paired."""
    shares = own_shares(sites_at(network, positions(len(network.length)), network.length / 2))
    return sites_at(network, *evenly_spaced(network, _SAMPLED, shares))


def sampling_bias(model: Model, covariates: Columns | None = None) -> SamplingBias:
    """With times or replicates, it is of the one that has the most rows.

    Args:
        covariates: those of the `network_sample`. By default they are the lines' columns. One that
            is not given, or is the same everywhere, is left out of the comparison.
    """
    data, check = model.data, model.validation
    if data.sites.network is None:
        return SamplingBias()
    sample, occasions = network_sample(data.sites.network), occasion_of(data.sites)
    given = data.covariates_of(sample, covariates)
    given = {name: own for name, own in given.items() if len(set(own[has_value(own)])) > 1}
    rows, unmeasured = np.flatnonzero(check.scored), _unmeasured(model, sample)
    if len(occasions):
        names, counts = np.unique(occasions, return_counts=True)
        fullest = names[[np.argmax(counts)]]
        sample, rows = on_occasions(sample, fullest, data), rows[occasions[rows] == fullest[0]]
    rows = rows[np.unique(data.place[rows], return_index=True)[1]]
    usual = {
        name: everywhere(usual_value(own), len(sample)) for name, own in data.covariates.items()
    }
    found = model.predictive(sample, usual | given, SILENT)
    is_known = np.isfinite(found.mean)
    if len(rows) < 5 or not is_known.any() or unmeasured.mean() < 0.1:
        return SamplingBias()
    is_held = np.array([bool(set(own) - set(given)) for own in data.trend.owners_of_columns])
    held = model.at_mode.regression.coefficients * is_held
    at_sites = check.mean[rows] - data.design[rows] @ held
    elsewhere = (found.mean - found.design @ held)[is_known]
    shift = _shift(at_sites, elsewhere, float(np.mean(check.sd[rows] ** 2)))
    mean, fair = (
        model.likelihood.expectation(own[is_known], found.sd[is_known])[0].mean()
        for own in (found.mean, found.mean - shift * unmeasured)
    )
    observed = {name: data.covariates[name][rows] for name in given}
    return SamplingBias(
        _differences(
            _columns(model, data.sites.take(rows), observed), _columns(model, found.targets, given)
        ),
        float(mean),
        float(mean - fair),
    )


def _shift(at_sites: Floats, elsewhere: Floats, unexplained: float) -> float:
    """γ times the `unexplained` variance, from the predicted linear predictors. It is 0 unless
    those differ clearly, and it is more than the standard error of the sites' mean.
    """
    gap, variance = at_sites.mean() - elsewhere.mean(), (at_sites.var() + elsewhere.var()) / 2
    if not abs(gap) > ndtri(1 - _BY_CHANCE / 2) * np.sqrt(variance / len(at_sites)):
        return 0.0
    # A gap of over a standard deviation is beyond what a tilted normal can describe.
    shift = float(gap / max(variance, gap**2) * unexplained)
    return shift if shift**2 > unexplained / len(at_sites) else 0.0


def _unmeasured(model: Model, sample: Sites) -> Mask:
    """A line that was measured as a whole is known, however it was chosen."""
    if not model.is_on_lines:
        return np.ones(len(sample), bool)
    feature = sample.lines.edges.feature
    return ~np.isin(feature[sample.edge], feature[model.data.sites.edge])


def _columns(model: Model, sites: Sites, covariates: Columns) -> dict[str, AnyArray]:
    """What the model knows of the sites, by the words for each."""
    columns = {f"'{name}'": own for name, own in covariates.items()}
    if len(sites.kind):
        columns["class"] = sites.kind
    if model.data.trend.formula.has_measures:
        columns.update({f"'{name}'": 1.0 * own for name, own in measures_at(sites).items()})
    return columns


def _differences(at_sites: Columns, elsewhere: Columns) -> tuple[str, ...]:
    """The clearest first. A number is compared by its ranks, and a category by each level's
    share.
    """
    found = []
    for name in at_sites.keys() & elsewhere.keys():
        own, others = (column[has_value(column)] for column in (at_sites[name], elsewhere[name]))
        if own.dtype != object:
            ranks = midranks(np.append(own, others))
            score = _score(ranks[: len(own)], ranks[len(own) :])
            found.append(
                (abs(score), f"{name} is {'higher' if score > 0 else 'lower'} at the points")
            )
            continue
        for level in set(own) | set(others):
            ours, theirs = own == level, others == level
            shares = f"{ours.mean():.0%} of the points but {theirs.mean():.0%} of the length"
            found.append((abs(_score(ours, theirs)), f"{name} = {level} has {shares}"))
    least = ndtri(1 - _BY_CHANCE / 2 / max(len(found), 1))
    return tuple(
        words for score, words in sorted(found, reverse=True)[:_MOST_NAMED] if score > least
    )


def _score(own: Floats, others: Floats) -> float:
    """The difference of two means, in its standard errors."""
    if not (len(own) and len(others)):
        return 0.0
    variance = max(own.var(), others.var()) * (1 / len(own) + 1 / len(others))
    return float((own.mean() - others.mean()) / np.sqrt(variance + 1e-300))
