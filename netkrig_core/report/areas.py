"""The report of a graph covariance fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..areal.structures import MODELS
from ..areal.study import AreaStudy, Score
from ..areal.summary import Estimate
from ..support.arrays import Floats
from ..support.notes import Note, counted, figure
from . import area_plots as plots
from .page import Block, Callout, Picture, Section, Table, input_section, render

_LISTED_LINKS = 5


def area_report(
    study: AreaStudy, field: str, outlines: Sequence[Floats], subtitle: str, notes: Sequence[Note]
) -> str:
    sections = [
        Section("In short", _summary(study)),
        Section("Barriers and corridors", _links(study, outlines)),
        Section("Against simpler models", _comparison(study)),
        Section("The fitted model", _model(study)),
        Section("Did the sampler converge?", _convergence(study)),
        input_section(notes),
    ]
    return render(f"Which areas are close, by {field}", subtitle, sections)


def _interval(estimate: Estimate, index: int) -> str:
    lower, upper = float(estimate.lower[index]), float(estimate.upper[index])
    return "-" if np.isnan(lower) else f"{figure(lower, 3)} to {figure(upper, 3)}"


def _summary(study: AreaStudy) -> list[Block]:
    share = study.summary.spatial_share
    how = "its posterior was sampled" if study.fit.diagnostics else "its posterior mode was found"
    spread = f" ({100 * study.options.level:g}% interval {share.lower:.0%} to {share.upper:.0%})"
    blocks: list[Block] = [
        f"{len(study.graph):,} areas were observed in "
        f"{counted(len(study.panel.replicates), 'replicate')}. The model gives each of their "
        f"{len(study.graph.links):,} links a weight, so that areas that vary together are close; "
        f"{how}. Within a replicate, {share.value:.0%} of the variance is spatial"
        f"{spread if study.fit.has_spread else ''}, and the rest is noise.",
        *(Callout(note.text, "bad") for note in study.notes),
    ]
    if len(study.panel.replicates) < 5:
        text = (
            "With so few replicates the flexible model is not worth it. The data say almost "
            "nothing about any one link, so the map of barriers mostly shows the prior."
        )
        blocks.append(Callout(text, "bad"))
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
        text = f"The flexible model {verdict} the best simple one, {simple.model}: {evidence}."
        blocks.append(Callout(text, "good" if is_better else "bad"))
    if own is not None and scores[0].model == "carw":
        text = "carw, which also has a weight per link but lets areas differ in variance, does best"
        blocks.append(Callout(f"{text}: {_beats(scores[0], own)[1]}."))
    return blocks


def _beats(one: Score, other: Score) -> tuple[bool, str]:
    gap, error = other.behind(one)
    if gap is None or error is None:
        scores = f"held-out log score {one.log_score:.3f} against {other.log_score:.3f}"
        return one.log_score < other.log_score, scores
    side = "lower" if gap > 0 else "higher"
    return gap > 2 * error, f"WAIC {side} by {abs(gap):,.1f}, with standard error {error:,.1f}"


def _links(study: AreaStudy, outlines: Sequence[Floats]) -> list[Block]:
    summary, names = study.summary, study.graph.centres.labels[study.graph.links]
    order = np.argsort(summary.z)
    count = min(_LISTED_LINKS, len(order) // 2)
    rows = [
        [
            " - ".join(names[link]),
            f"{summary.z[link]:.2f}",
            figure(study.graph.link_metres[link] / 1000, 3),
            figure(summary.link_distance.value[link], 3),
            _interval(summary.link_distance, link),
        ]
        for link in (*order[:count], *order[-count:])
    ]
    embedding, shown = plots.embedding_plot(study)
    return [
        Picture(
            plots.link_map(study, outlines),
            "z is a link's length on the ground less its intrinsic distance, both standardised. "
            "Blue neighbours are less alike than their distance suggests, and red ones more.",
        ),
        Table(
            ["The most extreme links", "z", "km", "Intrinsic distance", "Interval"],
            rows,
            range(1, 5),
        ),
        Picture(
            embedding,
            "The areas of the largest group, placed by intrinsic distance: barriers are stretched "
            f"and corridors shrunk. These two dimensions hold {shown:.0%} of the spread.",
        ),
    ]


def _comparison(study: AreaStudy) -> list[Block]:
    if not study.scores:
        return []
    rows = [
        [
            f"{score.model}: {MODELS[score.model]}",
            *(
                "-" if v is None else f"{v:,.1f}"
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
        "replicate. The last three columns predict a random tenth of the values from the mode "
        "fitted without them, repeated until at least 300 or all have been held out."
    )
    if study.fit.diagnostics is None and study.fit.has_spread:
        text += " With no sampling, WAIC is a first-order approximation about the mode."
    return [Table([*header, "RMSPE", "Log score", "Coverage"], rows, range(1, 8), strong=0), text]


def _model(study: AreaStudy) -> list[Block]:
    summary, options = study.summary, study.options
    groups = (
        (["Spatial variance", "Nugget", "Variance between replicates"], summary.variances),
        (study.panel.trend.names, summary.coefficients),
    )
    rows = [
        [name, figure(estimate.value[index]), _interval(estimate, index)]
        for names, estimate in groups
        for index, name in enumerate(names)
    ]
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
