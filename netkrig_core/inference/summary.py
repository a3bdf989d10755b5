"""A fitted model's estimates as tables, with what is known of each."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from ..data.observations import Observations
from ..posterior.gaussian_process import GaussianProcess
from ..posterior.scores import CrossValidation
from ..support.arrays import Floats, diagonal_of
from ..support.levels import require_level
from ..support.notes import Note, counted, figure, p_value

_ABSENT = 1e-3  # of the variance
_WORDS = {
    "sill": ("variance", "How much of the values' variation this part can hold (its sill)."),
    "range": ("range", "Places farther apart than this, in metres, are much less alike."),
    "knot_range": ("range of the knots", "The same, in straight lines among the knots."),
    "time_range": (
        "range in time",
        "Times farther apart than this are much less alike. It is in days, for dates or years.",
    ),
    "pivot": (
        "pivot",
        "When places are most alike: -1 is the record's start and 1 its end, and it may lie "
        "outside. Below 0 they spread apart as time goes on, and above 0 they draw together.",
    ),
    "smoothness": ("smoothness", "0.5 is as rough as the exponential kernel; higher is smoother."),
    "power": ("power", "The power on distance: low is rough, and 2 very smooth."),
    "norm": ("exponent", "The norm's exponent: 1 is city blocks, and 2 the straight line."),
    "angle": ("direction", "The direction of the longest range, in degrees clockwise from north."),
    "ratio": ("ratio", "The range across that direction, as a share of the range along it."),
    "dispersion": (
        "dispersion",
        "The higher it is, the less a value scatters about its expected one.",
    ),
    "zero_cut": ("cut for 0", "On the logit scale: where an exact 0 is as likely as not."),
    "one_cut": ("cut for 1", "On the logit scale: where an exact 1 is as likely as not."),
    "place.sill": (
        "variance",
        "The variance that the rows at one place share, and no neighbour does.",
    ),
    "noise": ("noise", "The variance of this source's values about the map."),
    "nugget": (
        "noise",
        "The variance that neighbours do not share: noise and very local differences.",
    ),
}


@dataclass(frozen=True)
class ReportedParameter:
    """`name` is the one that fixes it. `caveat` says why an estimate should not be quoted."""

    name: str
    value: float
    is_fixed: bool
    caveat: str

    @property
    def part(self) -> str:
        return self.name.rpartition(".")[0]

    @property
    def word(self) -> str:
        return self._words[0]

    @property
    def meaning(self) -> str:
        return self._words[1]

    @property
    def status(self) -> str:
        if self.is_fixed:
            return "fixed"
        return f"not pinned down: {self.caveat}" if self.caveat else "estimated"

    @property
    def _words(self) -> tuple[str, str]:
        own = self.name.rpartition(".")[2]
        return _WORDS.get(self.name) or _WORDS.get(own, (own.replace("_", " "), ""))


def reported_parameters(
    process: GaussianProcess, fixed: Collection[str]
) -> list[ReportedParameter]:
    """Each hyperparameter, with any reason why the data does not pin it down."""
    values, caveats = process.parameters, {}
    least, extent = (
        _ABSENT * process.data.residual_variance,
        diagonal_of(process.data.spots.space),
    )
    for term in process.terms:
        sill = f"{term.component.name}.sill"
        for parameter in term.parameters:
            name = term.full_name(parameter)
            if name in fixed:
                continue
            reach = max(2 * parameter.likely[1], extent * (parameter.name != "time_range"))
            if parameter.name.endswith("range") and values[name] > reach:
                caveats[name] = "longer than the data reaches"
                caveats[sill] = "it grows with the range"
            elif parameter.bound_at(parameter.position(values[name])):
                caveats[name] = "at the limit of the search"
            elif not parameter.owner and values.get(sill, np.inf) < least:
                caveats[name] = "this part is all but absent"
    for parameter in process.data.likelihood.parameters(process.data.outcomes):
        value = values[parameter.name]
        if parameter.name not in fixed and parameter.bound_at(parameter.position(value)):
            caveats[parameter.name] = "at the limit of the search"
    return [ReportedParameter(n, v, n in fixed, caveats.get(n, "")) for n, v in values.items()]


@dataclass(frozen=True)
class Coefficient:
    """One term of the trend, in its covariate's own units, with its standard error."""

    name: str
    estimate: float
    se: float


def named_coefficients(
    data: Observations, estimates: Floats, variances: Floats
) -> tuple[Coefficient, ...]:
    """The trend's coefficients, with their names and standard errors."""
    rows = zip(data.trend.names, estimates.tolist(), np.sqrt(variances).tolist())
    return tuple(Coefficient(*row) for row in rows)


class Summary:
    """A model's estimates and scores. It prints as the summary of a model does in R.

    `coefficients` and `parameters` are tables, as mappings from a heading to its column, which
    `pandas.DataFrame` takes. A coefficient's interval and p-value are from Student's t, with the
    places less the coefficients' effective number as its degrees of freedom. `scores` are of each
    place when it is left out, and `warnings` are those among the notes of the data and the fit.
    """

    def __init__(
        self,
        process: GaussianProcess,
        fixed: Collection[str],
        coefficients: Sequence[Coefficient],
        validation: CrossValidation | None,
        level: float,
        notes: Sequence[Note],
    ) -> None:
        require_level(level)
        data, self.level = process.data, level
        self.degrees_of_freedom = process.at_mode.regression.residual_freedom
        estimate, se = np.array([(own.estimate, own.se) for own in coefficients]).T
        margin = stdtrit(self.degrees_of_freedom, 0.5 + level / 2) * se
        self.coefficients: dict[str, Any] = {
            "term": [own.name for own in coefficients],
            "estimate": estimate,
            "se": se,
            "lower": estimate - margin,
            "upper": estimate + margin,
            "p": 2 * stdtr(self.degrees_of_freedom, -np.abs(estimate / se)),
        }
        reported = reported_parameters(process, fixed)
        self.parameters: dict[str, Any] = {
            "parameter": [own.name for own in reported],
            "estimate": [own.value for own in reported],
            "status": [own.status for own in reported],
        }
        self.scores: dict[str, float] = {}
        if validation is not None:
            self.scores = {
                "rmspe": validation.rmspe,
                "mae": validation.mae,
                "correlation": validation.correlation,
            }
            if (auc := validation.auc) is None:
                self.scores["coverage"] = validation.coverage(level)
                self.scores["interval score"] = validation.interval_score(level)
            else:
                self.scores["auc"] = auc
        self.warnings = [note for note in dict.fromkeys([*data.notes, *notes]) if note.warning]
        likelihood = data.likelihood
        scale = f"the {likelihood.link.words} of " if likelihood.link.words else ""
        subject = "the values" if likelihood.is_normal else f"the mean ({likelihood.name})"
        self._heading = (
            f"{counted(len(data), 'value')} at {counted(data.place_count, 'place')}. "
            f"Estimates are for {scale}{subject}, by {process.estimation}."
        )

    def __repr__(self) -> str:
        parts = [
            self._heading,
            f"Coefficients, with {100 * self.level:g}% intervals:\n{_text(self.coefficients)}",
            f"Covariance and noise parameters:\n{_text(self.parameters)}",
        ]
        if self.scores:
            scores = [f"{name} {figure(score, 3)}" for name, score in self.scores.items()]
            parts.append(f"With each place left out: {', '.join(scores)}")
        parts += [f"Warning: {note}" for note in self.warnings]
        return "\n\n".join(parts)


def _text(table: Mapping[str, Any]) -> str:
    """In columns, with words to the left and numbers to the right."""
    columns = []
    for heading, cells in table.items():
        is_words = isinstance(cells[0], str)
        written = cells if is_words else map(p_value if heading == "p" else figure, cells)
        texts = [heading, *written]
        width = max(map(len, texts))
        columns.append([text.ljust(width) if is_words else text.rjust(width) for text in texts])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns))
