"""The whole job: the graph covariance model, its rivals, and how they compare."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..linalg.blas import threads_for
from ..scoring.cross_validation import half_width
from ..support.arrays import Floats
from ..support.errors import TooLargeError, require_choice
from ..support.notes import Note, warning
from ..support.progress import SILENT, Progress
from .diagnostics import Diagnostics
from .fitting import (
    ESTIMATIONS,
    AreaFit,
    Budget,
    fit_structure,
    held_out_folds,
    log_normal,
    pointwise_waic,
    predict_held_out,
)
from .graph import AreaGraph
from .panel import Panel
from .structures import MODELS, GraphCovariance, Structure, rival
from .summary import Summary, summarise

MOST_AREAS = {"mcmc": 300, "map": 2000}
MOST_CURVED_AREAS = 400  # the curvature at the mode takes one gradient for each link
MOST_LINKS = 12_000
MOST_SAMPLED_LINKS = 1500
MOST_CELLS = 2_000_000


@dataclass(frozen=True)
class Options:
    exponent: float = 2.0
    smoothness: float = 2.5
    level: float = 0.9


@dataclass(frozen=True, eq=False)
class Score:
    """`waic` holds each observed value's share. The rest are from held-out values."""

    model: str
    waic: Floats | None
    parameters: float | None
    rmspe: float
    log_score: float
    coverage: float
    diagnostics: Diagnostics | None

    @property
    def total_waic(self) -> float | None:
        return None if self.waic is None else float(self.waic.sum())

    def behind(self, other: Score) -> tuple[float | None, float | None]:
        """The difference in WAIC, and its standard error."""
        if self.waic is None or other.waic is None:
            return None, None
        gaps = self.waic - other.waic
        return float(gaps.sum()), float(np.sqrt(len(gaps)) * gaps.std())


@dataclass(frozen=True, eq=False)
class AreaStudy:
    """`scores` is in order of merit."""

    graph: AreaGraph
    panel: Panel
    options: Options
    budget: Budget
    fit: AreaFit
    summary: Summary
    scores: list[Score]
    notes: list[Note]


def require_size(areas: int, replicates: int, estimation: str, links: int = 0) -> None:
    require_choice("estimation", estimation, ESTIMATIONS)
    most_links = MOST_LINKS if estimation == "map" else MOST_SAMPLED_LINKS
    advice = "Merge areas, or fit a part of the map."
    if estimation == "mcmc":
        advice = f"The estimation 'map' takes up to {MOST_AREAS['map']:,} areas."
    for count, noun, most in (
        (areas, "areas", MOST_AREAS[estimation]),
        (links, "links", most_links),
        (areas * replicates, "areas times replicates", MOST_CELLS),
    ):
        if count > most:
            raise TooLargeError(
                f"{count:,} {noun} are past the limit of {most:,} for '{estimation}'. {advice}"
            )


def study_areas(
    graph: AreaGraph,
    panel: Panel,
    options: Options,
    budget: Budget,
    compare: Sequence[str] = (),
    progress: Progress = SILENT,
) -> AreaStudy:
    """Fits the graph covariance model. It and the models in `compare`, if any, are also scored."""
    require_size(len(graph), len(panel.values), budget.estimation, len(graph.links))
    names = [name for name in MODELS if name == "nsgc" or name in compare]
    shares = np.cumsum([0] + [4 if name in ("nsgc", "carw") else 1 for name in names])
    spread = len(graph) <= MOST_CURVED_AREAS and len(graph.links) <= MOST_SAMPLED_LINKS
    scores, notes = [], []
    with threads_for(len(graph)):
        flexible = GraphCovariance(graph, options.exponent, options.smoothness)
        for index, name in enumerate(names):
            step = progress.part(*shares[index : index + 2] / shares[-1])
            structure = flexible if name == "nsgc" else rival(name, graph, options.smoothness)
            fit = fit_structure(structure, panel, budget, step.part(0.0, 0.8), spread=spread)
            notes += _convergence_notes(name, fit)
            if name == "nsgc":
                own_fit = fit
                summary = summarise(fit, flexible, graph, panel, options.level, step.part(0.8, 0.9))
            if compare:
                scores.append(
                    _score(name, structure, fit, panel, options, budget, step.part(0.9, 1))
                )
    if not own_fit.has_spread:
        text = f"Above {MOST_CURVED_AREAS} areas or {MOST_SAMPLED_LINKS:,} links, only the mode"
        notes.append(warning(f"{text} is found: links have no intervals, and there is no WAIC."))
    scores.sort(key=lambda score: score.log_score if score.waic is None else score.waic.sum())
    return AreaStudy(graph, panel, options, budget, own_fit, summary, scores, notes)


def _score(
    name: str,
    structure: Structure,
    fit: AreaFit,
    panel: Panel,
    options: Options,
    budget: Budget,
    progress: Progress,
) -> Score:
    waic = pointwise_waic(fit, panel, progress.part(0, 0.5)) if fit.has_spread else (None, None)
    folds = held_out_folds(panel, budget.seed)
    errors, variances = predict_held_out(structure, panel, folds, progress.part(0.5, 1.0))
    return Score(
        name,
        waic[0],
        waic[1],
        float(np.sqrt(np.mean(errors**2))),
        -float(log_normal(errors, 0 * errors, variances).mean()),
        float(np.mean(np.abs(errors) <= half_width(options.level) * np.sqrt(variances))),
        fit.diagnostics,
    )


def _convergence_notes(name: str, fit: AreaFit) -> list[Note]:
    found = fit.diagnostics
    if found is None:
        text = f"The search for the mode of '{name}' had not settled when it stopped."
        return [] if fit.mode.converged else [warning(text)]
    text = f"The sampler for '{name}' has not converged, so do not rely on its results"
    return [] if found.converged else [warning(f"{text}: {'; '.join(found.faults)}.")]
