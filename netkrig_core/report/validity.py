"""The report of a positive-definiteness check, and which model to use instead."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..data.distances import Metric
from ..data.sites import Sites
from ..support.notes import Finding, Note, counted, figure
from ..tasks.validity.check import FARTHEST, Check, Embedding
from ..tasks.validity.verdict import Verdict
from . import validity_plots as plots
from .page import Block, Picture, Report, Section, Table, render


def what_to_use(metric: Metric, sites: Sites) -> Section:
    """Which NetKrig model to use in place of a kernel of this distance."""
    if not metric.is_along_lines:
        covariance = "'norm'" if metric.name == "norm" else "'euclidean'"
        text = (
            f"Use 'Map a measured value' with the covariance {covariance}. It fits only valid "
            "models."
        )
    elif sites.table is not None:
        text = (
            "Use 'Map a measured value' with this table. Its covariances 'reduced_rank' and "
            "'embedding' are valid for any distances, and 'Choose for me' uses one of them."
        )
    else:
        text = (
            "Use 'Map a measured value' on these lines, and let it choose the covariance. It fits "
            "only models that are valid on any network, such as 'resistance' and "
            "'whittle_matern_1'."
        )
    return Section("What to use", [Finding(text, "good")])


def validity_report(check: Check, subtitle: str, notes: Sequence[Note]) -> Report:
    """The report of a positive-definiteness check."""
    sections = [
        Section("The given model", _model(check, check.verdict) if check.verdict else []),
        Section("Valid by theorem", _theory(check)),
        Section("Tested on these points", _scans(check)),
        Section("The distances themselves", _distances(check)),
        what_to_use(check.metric, check.sites),
    ]
    return render("Is the model valid here?", subtitle, _summary(check), sections, notes)


def _summary(check: Check) -> list[Block]:
    blocks: list[Block] = [
        f"{len(check.sites):,} points were checked with {check.metric.describe(check.sites)}. "
        "A model is valid if its covariance matrix has no negative eigenvalue. If it has one, "
        "kriging can give negative variances, and even its positive ones mean nothing."
    ]
    if check.verdict is not None:
        blocks.append(_headline(check, check.verdict))
    limits = check.joint_limits or [scan.limit for scan in check.scans]
    groups: dict[str, list[str]] = {"good": [], "plain": [], "bad": []}
    for scan, limit in zip(check.scans, limits):
        if limit is not None:
            groups["bad"].append(f"{scan.candidate.title} from {figure(limit)} m")
        else:
            tone = "good" if check.theory.covers(scan.candidate) else "plain"
            groups[tone].append(scan.candidate.title)
    openings = {
        "good": "Valid by theorem, for every range and site",
        "plain": "Passed on these points, with no proof for others",
        "bad": "Invalid at some ranges" + (", targets included" if check.targets else ""),
    }
    return blocks + [Finding(f"{openings[t]}: {', '.join(g)}.", t) for t, g in groups.items() if g]


def _headline(check: Check, verdict: Verdict) -> Finding:
    model = verdict.candidate
    text = (
        f"The {model.title} model with range {figure(model.range)} m, sill {figure(model.sill)} "
        f"and nugget {figure(model.nugget)}"
    )
    if verdict.observed.is_negative:
        return Finding(f"{text} is not valid on these points. Do not krige with it.", "bad")
    if verdict.overall.is_negative:
        return Finding(
            f"{text} passes on the observations, but is not valid once the targets join them. "
            "Do not krige with it.",
            "bad",
        )
    if check.theory.covers(model):
        return Finding(f"{text} is valid by theorem.", "good")
    return Finding(f"{text} passed on these points. It may still fail at any other.")


def _model(check: Check, verdict: Verdict) -> list[Block]:
    rows = [
        ["Smallest eigenvalue, observations", figure(verdict.observed.value)],
        ["Negative leave-one-out variances", figure(verdict.negative_loo)],
    ]
    if verdict.joint is not None:
        rows.append(["Smallest eigenvalue, observations and targets", figure(verdict.joint.value)])
        rows.append(["Targets with a negative variance", figure(verdict.negative_targets)])
    if verdict.overall.is_negative:
        rows.append(["Smallest nugget that would mend it", figure(verdict.mending_nugget)])
    blocks: list[Block] = [Table(["Finding", "Value"], rows, [1])]
    if verdict.observed.is_singular or verdict.negative_loo is None:
        blocks.append(
            "The matrix is singular to within rounding: points coincide, or the kernel is very "
            "smooth. That alone is no sign of an invalid model, but kriging needs a nugget."
        )
    if verdict.overall.is_negative:
        blocks.append(
            "A larger nugget mends the matrix for these points only. It hides the fault, which "
            "can return with any new target."
        )
    if verdict.overall.is_negative and check.sites.has_places:
        caption = (
            "Left: the model gives a negative variance to the red sites' values less the blue "
            "sites', weighted by size. Right: where kriging variances come out below zero."
        )
        blocks.append(Picture(plots.failure_map(check, verdict), caption))
    return blocks


def _theory(check: Check) -> list[Block]:
    proved = [scan.candidate.title for scan in check.scans if check.theory.covers(scan.candidate)]
    return [
        check.theory.reason,
        f"Of the kernels checked, this covers: {', '.join(proved) or 'none'}. For any other, a "
        "pass below holds only for the points that were tested.",
    ]


def _scans(check: Check) -> list[Block]:
    def text(limit: float | None) -> str:
        return "never" if limit is None else figure(limit)

    header = ["Kernel", "Valid by theorem", "First fails at range (m)"]
    rows = [
        [s.candidate.title, "yes" if check.theory.covers(s.candidate) else "no", text(s.limit)]
        for s in check.scans
    ]
    if check.joint_limits is not None:
        header.append("With the targets (m)")
        rows = [[*row, text(limit)] for row, limit in zip(rows, check.joint_limits)]
    caption = (
        "The smallest eigenvalue of the correlation matrix, with no nugget. Below zero the model "
        "is invalid; dots mark each first failure. The scale is linear within 0.01 of zero."
    )
    return [
        Table(header, rows, (2, 3)),
        f"Ranges up to {FARTHEST:,.0f} times the largest distance were tried. A kernel may pass "
        "again above its first failure.",
        Picture(plots.eigenvalue_plot(check), caption),
    ]


def _distances(check: Check) -> list[Block]:
    table = check.sites.table if check.metric.is_along_lines else None
    symmetry = "Yes, by construction."
    if table is not None and table.rule != "as_given":
        symmetry = f"They were made so by the rule '{table.rule}'."
    elif table is not None:
        symmetry = (
            f"Yes: where both directions are given, they differ by {table.asymmetry:.4%} at most."
        )
    found, names = check.triangles, check.sample.labels
    triangle = "Yes."
    if found.violations:
        start, via, end = (names[row] for row in found.worst)
        triangle = (
            f"No: a third point is a short cut for {counted(found.violations, 'pair')}. "
            f"From {start} to {end}, going by {via} saves {figure(found.excess)} m."
        )
    rows = [
        ["Are they symmetric?", symmetry],
        ["Does the triangle inequality hold?", triangle],
        ["Do they embed in a Euclidean space?", _embeds(check.embedding)],
        ["Do their square roots?", _embeds(check.root_embedding)],
    ]
    blocks: list[Block] = [
        Table(["Question", "Answer"], rows),
        "By Schoenberg's theorem, if the square roots embed then the exponential kernel passes on "
        "these points at every range, and otherwise it fails at some range. If the distances "
        "themselves embed, so does every kernel that is valid in that many dimensions (three for "
        "the spherical and hole kernels, and any number for the rest).",
    ]
    if check.metric.name != "euclidean" and check.sites.has_places:
        straight = Metric("euclidean").matrix(check.sample)
        pairs = np.isfinite(check.distances) & (straight > 0)
        ratio = np.median(check.distances[pairs] / straight[pairs]) if pairs.any() else np.nan
        caption = f"Each dot is a pair of points. The median ratio is {figure(ratio, 3)}."
        blocks.append(Picture(plots.distance_plot(check, straight), caption))
    return blocks


def _embeds(embedding: Embedding) -> str:
    if embedding.exists:
        return f"Yes, in {counted(embedding.dimensions, 'dimension')}."
    return (
        f"No: {100 * embedding.negative_share:.2g}% of the spectrum is negative. The nearest "
        f"embedding has {counted(embedding.dimensions, 'dimension')}."
    )
