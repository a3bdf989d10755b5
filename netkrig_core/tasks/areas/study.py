"""The whole job: the graph covariance model, its rivals, and how they compare."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...network.lines import Lines
from ...support.arrays import Floats
from ...support.errors import TooLargeError, require_choice
from ...support.frames import Record, library
from ...support.levels import require_level
from ...support.notes import Note, warning
from ...support.progress import SILENT, Progress
from ...support.threads import threads_for
from .comparison import Score, score
from .fit import ESTIMATIONS, AreaFit, Budget, fit_structure
from .graph import AreaGraph
from .levels import with_levels
from .model import AreaModel
from .panel import Panel
from .posterior import LEAST_NUGGET
from .rivals import rival
from .structures import MODELS, GraphCovariance
from .summary import Summary, summarise

MOST_AREAS = {"mcmc": 300, "map": 3500}
MOST_LINKS = 12_000
MOST_SAMPLED_LINKS = 1500
MOST_CELLS = 2_000_000
_KEPT_DRAWS = 60


@dataclass(frozen=True)
class Options:
    """A user's choices for a study: the metric's `exponent`, the Matérn `smoothness`, the
    intervals' `level`, and whether each area keeps a level through all replicates.
    """

    exponent: float = 2.0
    smoothness: float = 2.5
    level: float = 0.9
    area_levels: bool = True
    has_effort: bool = False  # the values are log rates


@dataclass(frozen=True, eq=False, repr=False)
class AreaStudy(Record):
    """A fitted model of areas: its estimates in `summary`, and all models' `scores`, best first.

    For a map it has the areas' `outlines`, and the `borders` at which to draw each link.
    """

    shown = ("model",)

    graph: AreaGraph
    panel: Panel
    options: Options
    budget: Budget
    structure: GraphCovariance
    fit: AreaFit
    summary: Summary
    scores: list[Score]
    notes: list[Note]
    outlines: Sequence[Floats] = ()
    borders: Lines | None = None

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each link: its two areas, its `stretch` with an
        interval, and the probability that it is a barrier.
        """
        links, (origin, target) = self.summary.links, self.graph.centres.labels[self.graph.links.T]
        columns = {"origin": origin, "target": target, "stretch": links.stretch.value}
        columns.update(
            lower=links.stretch.lower, upper=links.stretch.upper, p_barrier=links.p_barrier
        )
        return library("pandas").DataFrame(columns)

    @cached_property
    def model(self) -> AreaModel:
        """From a few of the draws, moved so that they have the means of all."""
        posterior, panel = self.fit.posterior, self.panel
        draws = self.fit.thinned(_KEPT_DRAWS)
        draws = draws + (self.fit.draws.mean(axis=0) - draws.mean(axis=0))
        return AreaModel(
            graph=self.graph,
            exponent=self.options.exponent,
            smoothness=self.options.smoothness,
            categories=panel.trend.levels,
            weights=np.array([self.structure.weights(posterior.own(point)) for point in draws]),
            variances=panel.unit**2 * np.array([*map(posterior.variances, draws)]),
            coefficients=panel.in_own_units(np.array([*map(posterior.coefficients, draws)])),
            levels=panel.unit * np.array([*map(posterior.levels, draws)]),
            spans=panel.spans,
        )


def require_size(areas: int, replicates: int, estimation: str, links: int = 0) -> None:
    """Refuses more areas, links or replicates than this `estimation` takes."""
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
    require_level(options.level)
    names, scores = [name for name in MODELS if name == "nsgc" or name in compare], []
    with threads_for(len(graph)):
        panel, notes = with_levels(panel, graph, is_allowed=options.area_levels)
        if "naive" in names and not graph.has_places:
            names.remove("naive")
            notes.append(Note("The model 'naive' is left out, since the areas have no places."))
        shares = np.cumsum([0] + [4 if name in ("nsgc", "carw") else 1 for name in names])
        fitted = 0.9 if budget.estimation == "mcmc" or not compare else 0.5
        flexible = GraphCovariance(graph, options.exponent, options.smoothness)
        for index, name in enumerate(names):
            step = progress.part(*shares[index : index + 2] / shares[-1])
            structure = flexible if name == "nsgc" else rival(name, graph, options.smoothness)
            fit = fit_structure(structure, panel, budget, step.part(0.0, 0.85 * fitted))
            notes += _convergence_notes(name, fit)
            if name == "nsgc":
                own_fit, part = fit, step.part(0.85 * fitted, fitted)
                summary = summarise(fit, flexible, graph, panel, options.level, part)
            if compare:
                part = step.part(fitted, 1.0)
                scores.append(score(name, fit, panel, options.level, budget.seed, part))
    if summary.spatial_share.value > 1 - 3 * LEAST_NUGGET:
        text = "The values show no noise, as when they are modelled or copied from larger regions."
        notes.append(warning(f"{text} The nugget is at its least, and errors may be too small."))
    if budget.estimation == "map":
        text = "The approximation understates how much links differ, so its intervals of distances"
        notes.append(Note(f"{text} run narrow: those of 90% hold about 80 to 90% of the time."))
    scores.sort(key=lambda found: found.total_waic)
    return AreaStudy(
        graph=graph,
        panel=panel,
        options=options,
        budget=budget,
        structure=flexible,
        fit=own_fit,
        summary=summary,
        scores=scores,
        notes=notes,
    )


def _convergence_notes(name: str, fit: AreaFit) -> list[Note]:
    if fit.converged:
        return []
    if fit.diagnostics is None:
        text = f"The approximation for '{name}' had not settled, so its intervals are rough."
        return [warning(f"{text} Sample the posterior instead, if there are few enough areas.")]
    text = f"The sampler for '{name}' has not converged, so do not rely on its results"
    return [warning(f"{text}: {'; '.join(fit.diagnostics.faults)}.")]
