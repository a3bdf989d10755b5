"""The report of a graph covariance fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..support.notes import Finding, Note, counted, figure
from ..tasks.areas.comparison import Score
from ..tasks.areas.structures import MODELS
from ..tasks.areas.study import AreaStudy
from ..tasks.areas.summary import Estimate
from . import area_plots as plots
from .page import Block, Picture, Report, Section, Table, render

_LISTED_LINKS = 5


def area_report(study: AreaStudy, field: str, subtitle: str, notes: Sequence[Note]) -> Report:
    """The report of a study of areas."""
    sections = [
        Section("Barriers and corridors", _links(study)),
        Section("Intrinsic distances", _distances(study)),
        Section("Against simpler models", _comparison(study)),
        Section("The fitted model", _model(study)),
        Section("Did the sampler converge?", _convergence(study)),
    ]
    return render(f"Which areas are close, by {field}", subtitle, _summary(study), sections, notes)


def _interval(estimate: Estimate, index: int) -> str:
    return f"{figure(estimate.lower[index], 3)} to {figure(estimate.upper[index], 3)}"


def _summary(study: AreaStudy) -> list[Block]:
    share, likely = (
        study.summary.spatial_share,
        np.count_nonzero(study.summary.links.p_barrier > 0.9),
    )
    found = (
        f"Of {counted(len(study.graph.links), 'link')} between neighbouring areas, "
        f"{likely or 'none'} {'is' if likely <= 1 else 'are'} over 90% likely to be a barrier. A "
        "barrier is a link whose two areas are much less alike than neighbours usually are."
    )
    blocks: list[Block] = [
        Finding(found, "answer"),
        f"{len(study.graph):,} areas were observed in "
        f"{counted(len(study.panel.replicates), 'replicate')}. The model gives each of their "
        f"{len(study.graph.links):,} links a weight, so that areas that vary together are close; "
        f"its posterior was {'sampled' if study.fit.diagnostics else 'approximated'}. Within a "
        f"replicate, {share.value:.0%} of the variance is spatial ({100 * study.options.level:g}% "
        f"interval {share.lower:.0%} to {share.upper:.0%}), and the rest is noise. ",
        *(note.finding for note in study.notes if not note.warning),
    ]
    if len(study.panel.replicates) < 5:
        text = (
            "With so few replicates, looking for barriers is not worth it. The data say almost "
            "nothing about any one link, so the map of barriers mostly shows the model's "
            "assumptions."
        )
        blocks.append(Finding(text, "bad"))
    else:
        blocks += _worth(study.scores)
    return blocks


def _worth(scores: list[Score]) -> list[Block]:
    """Against the best model with few parameters, and against carw if that does better."""
    own = next((score for score in scores if score.model == "nsgc"), None)
    simple = next((score for score in scores if score.model not in ("nsgc", "carw")), None)
    blocks: list[Block] = []
    if own is not None and simple is not None:
        is_better, evidence = _beats(own, simple)
        verdict = (
            "is worth it. It beats" if is_better else "is not worth it. It does not clearly beat"
        )
        text = (
            f"The model with barriers {verdict} the best simple model, which has none "
            f"({MODELS[simple.model]}): {evidence}."
        )
        blocks.append(Finding(text, "good" if is_better else "bad"))
    if own is not None and scores[0].model == "carw":
        text = (
            f"Another model ({MODELS['carw']}), which also lets some areas vary more than others, "
            "fits better still"
        )
        blocks.append(Finding(f"{text}: {_beats(scores[0], own)[1]}."))
    return blocks


def _beats(one: Score, other: Score) -> tuple[bool, str]:
    gap, error = other.behind(one)
    side = "lower" if gap > 0 else "higher"
    evidence = (
        f"its score for prediction error (WAIC) is {side} by {abs(gap):,.1f}, with a standard "
        f"error of {error:,.1f}"
    )
    return gap > 2 * error, evidence


def _links(study: AreaStudy) -> list[Block]:
    links, names = study.summary.links, study.graph.centres.labels[study.graph.links]
    order = np.argsort(-links.stretch.value)
    count = min(_LISTED_LINKS, len(order) // 2)
    rows = [
        [
            " - ".join(names[link]),
            figure(links.stretch.value[link], 3),
            _interval(links.stretch, link),
            f"{links.p_barrier[link]:.0%}",
            f"{links.z[link]:.2f}",
            figure(study.graph.link_metres[link] / 1000, 3),
        ]
        for link in (*order[:count], *order[-count:])
    ]
    header = ["The most extreme links", "Stretch", "Interval", "Chance of a barrier", "z", "km"]
    blocks: list[Block] = [
        Table(header, rows, range(1, 6)),
        "The intrinsic distance between two areas is how far apart they behave: the less their "
        "values move together, the larger it is. A link's stretch is its intrinsic distance, "
        "divided by what is usual for a link of its length and position. At a barrier it is over "
        "1.5: the neighbours are less alike than they should be. z is the paper's score: the "
        "length less the intrinsic distance, both standardised.",
    ]
    if study.borders is None:
        return blocks
    return [Picture(plots.border_map(study, study.borders), "Each link's stretch."), *blocks]


def _distances(study: AreaStudy) -> list[Block]:
    embedding, shown = plots.embedding_plot(study)
    return [
        Picture(
            embedding,
            "The areas of the largest group, placed by intrinsic distance: barriers are stretched "
            f"and corridors shrunk. These two dimensions hold {shown:.0%} of the spread.",
        ),
        Picture(
            plots.pair_plot(study),
            f"Some pairs of areas, near and far, with their {100 * study.options.level:g}% "
            "intervals. The table of intrinsic distances has every pair.",
        ),
    ]


def _comparison(study: AreaStudy) -> list[Block]:
    if not study.scores:
        return []
    rows = [
        [
            f"{score.model}: {MODELS[score.model]}",
            *(
                f"{v:,.1f}"
                for v in (score.total_waic, *score.behind(study.scores[0]), score.parameters)
            ),
            figure(score.rmspe),
            f"{score.log_score:.3f}",
            f"{score.coverage:.1%}",
        ]
        for score in study.scores
    ]
    header = ["Model", "WAIC", "Behind", "Its error", "Effective parameters"]
    text = (
        "Lower is better. WAIC's unit, in every model, is one value given the other values of its "
        "replicate. The last three columns predict a random tenth of the values from a fit "
        "without them, repeated until at least 300 or all have been held out."
    )
    return [Table([*header, "RMSPE", "Log score", "Coverage"], rows, range(1, 8), strong=0), text]


def _model(study: AreaStudy) -> list[Block]:
    summary, options = study.summary, study.options
    groups = (
        (["Spatial variance", "Nugget", "Variance between replicates"], summary.variances),
        (["Power of nearness in the weights", "Contrast among the weights"], summary.shared),
        (study.panel.trend.names, summary.coefficients),
    )
    rows = [
        [name, figure(estimate.value[index]), _interval(estimate, index)]
        for names, estimate in groups
        for index, name in enumerate(names)
        if study.graph.has_places or "nearness" not in name or estimate is not summary.shared
    ]
    span = summary.range
    interval = f"{figure(float(span.lower), 3)} to {figure(float(span.upper), 3)}"
    rows.insert(
        3, ["Range, where the farthest pair is 1 apart", figure(float(span.value)), interval]
    )
    return [
        f"Correlation is Matérn, with smoothness {options.smoothness:g}, of the quasi-Euclidean "
        f"distance with exponent {options.exponent:g} (Christensen and Hoff 2022).",
        Table(["Term", "Estimate", f"{100 * options.level:g}% interval"], rows, (1, 2)),
    ]


def _convergence(study: AreaStudy) -> list[Block]:
    found = {"nsgc": study.fit.diagnostics, **{s.model: s.diagnostics for s in study.scores}}
    rows = [
        [
            name,
            "yes" if d.converged else "NO",
            f"{d.rhat.max():.3f}",
            *(
                f"{number:,.0f}"
                for number in (np.median(d.effective), d.effective.min(), d.divergences)
            ),
        ]
        for name, d in found.items()
        if d is not None
    ]
    if not rows:
        return []
    header = [
        "Model",
        "Converged",
        "Largest R-hat",
        "Median effective size",
        "Smallest",
        "Divergent",
    ]
    caption = f"The {study.budget.chains} chains should overlap, with no drift."
    return [
        f"Each model has {len(study.fit.draws):,} draws by Hamiltonian Monte Carlo, after warm-up.",
        Table(header, rows, range(2, 6)),
        Picture(plots.trace_plot(study), caption),
    ]
