"""The report of an event rate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from ..inference.summary import reported_parameters
from ..support.levels import half_width
from ..support.notes import Finding, Note, counted, figure, percent
from ..support.palette import INK, RED, VALUES
from ..support.progress import Progress
from ..tasks.events.baseline import explained_counts
from ..tasks.events.clustering import Clustering, clustering_of
from ..tasks.events.held_out import WORTH_A_WORD, Gain, HeldOut
from ..tasks.events.rate import EventRate, HotStretches
from ..tasks.events.tally import Counted
from . import maps
from .advice.estimates import label_of
from .advice.gains import CLEAR
from .advice.write_up import parts_in_words, references_in
from .page import Block, Passage, Picture, Report, Section, Table, render

_LISTED = 10
_MOST_DRAWN = 5000  # events


@dataclass(frozen=True, eq=False)
class EventRun:
    """`labels` name each hot stretch's main line."""

    name: str
    model: EventRate
    counted: Counted
    hot: HotStretches
    labels: Sequence[str]
    multiple: float
    certainty: float
    level: float
    seed: int
    scores: HeldOut
    advice: Sequence[Finding] = ()
    asked: Sequence[Sequence[str]] = ()
    software: str = "NetKrig"


def event_report(run: EventRun, subtitle: str, notes: Sequence[Note], progress: Progress) -> Report:
    """The report of an event rate and its hot stretches."""
    data, beyond = run.model.data, None
    if data.has_classes or data.covariates:
        beyond = clustering_of(
            run.counted, explained_counts(data), run.seed, progress.part(0.0, 0.7)
        )
    caption = "Left: the rate. Right: the events, and the hot stretches with the first ranks."
    sections = [
        Section("Hot stretches", _hot(run)),
        Section("Does it foresee other events?", _scores(run.scores, run.model.tally.has_exposure)),
        Section("The model", _model(run)),
        Section("For a paper's methods", [_methods(run)]),
        Section("What was asked", [Table(["Parameter", "Value"], run.asked)] if run.asked else []),
    ]
    progress.check()
    return render(
        f"Event rate of {run.name}",
        subtitle,
        [*_summary(run, beyond), Picture(_map(run), caption)],
        sections,
        notes,
    )


def _summary(run: EventRun, beyond: Clustering | None) -> list[Block]:
    tally, hot, test = run.model.tally, run.hot, run.model.clustering
    total, km, events = tally.observed.sum(), tally.km.sum(), len(run.counted.sites)
    weight = "" if np.isclose(total, events) else f", with a weight of {figure(total)} in all,"
    allowed = " That allows for the lines' exposure." if tally.has_exposure else ""
    shared = run.counted.is_at_a_junction.mean()
    if shared > 0.1:
        allowed += f" That allows for {shared:.0%} of them being at junctions."
    if beyond is not None and test.is_clear:
        so = "still cluster" if beyond.is_clear else "show no clear clustering"
        allowed += f" Allowing for classes and covariates, they {so} ({beyond.p_value})."
    found = "No stretch is clearly hot." if test.is_clear else "So no stretch is called hot."
    if len(hot):
        found = (
            f"Hot stretches: {len(hot):,}. They are {percent(hot.length.sum() / 1000 / km)} of the "
            f"length, and the model expects {percent(hot.expected.sum() / total)} of the events on "
            "them."
        )
    size = f"{counted(events, 'event')}{weight} lie on {figure(km)} km: "
    size += f"{figure(total / km, 3)} per km."
    findings = Finding(test.verdict + allowed), Finding(f"{size} {found}"), _foresight(run.scores)
    return [*run.advice, *findings]


def _hot(run: EventRun) -> list[Block]:
    hot = run.hot
    if not len(hot):
        return []
    columns = hot.observed, hot.expected, hot.usual, hot.expected - hot.usual
    rows = [
        [str(n + 1), run.labels[n], f"{hot.length[n]:,.0f}", *(figure(c[n], 3) for c in columns)]
        for n in range(min(len(hot), _LISTED))
    ]
    header = ["Rank", "Main line", "Metres", "Observed", "Expected", "Usual", "Excess"]
    return [
        Table(header, rows, (2, 3, 4, 5, 6)),
        f"All along each, there is a chance of {run.certainty:.0%} or more that the rate is over "
        f"{run.multiple:g} times the average. A stretch with many events has mostly had bad luck "
        "too, so plan by the expected number: it is what another such period would bring. Usual "
        "is the number at the average rate, and the excess is the difference. An event at a "
        "junction counts in part.",
    ]


def _is_clear(gain: Gain) -> bool:
    return abs(gain.mean) > max(CLEAR * gain.se, WORTH_A_WORD)


def _foresight(scores: HeldOut) -> Finding:
    def against(gain: Gain, rival: str) -> str:
        if not _is_clear(gain):
            return f"about as well as {rival}"
        return f"{'better' if gain.mean > 0 else 'worse'} than {rival}"

    gains = scores.over_flat, scores.over_density
    is_clear = [_is_clear(gain) for gain in gains]
    tone = "good" if all(is_clear) and min(gain.mean for gain in gains) > 0 else "plain"
    return Finding(
        f"The map foresees left-out events {against(gains[0], 'a flat rate')}, and "
        f"{against(gains[1], 'the best kernel density')}.",
        "bad" if is_clear[0] and gains[0].mean < 0 else tone,
    )


def _scores(scores: HeldOut, has_exposure: bool) -> list[Block]:
    def row(name: str, gain: Gain) -> list[str]:
        return [name, f"{gain.mean:+.3f} ± {gain.se:.3f}", f"{np.exp(gain.mean):.2f}"]

    flat = "Flat rate" + (", for the exposure" if has_exposure else "")
    rows = [
        row("This model", scores.over_flat),
        row(
            f"Kernel density along the lines, {figure(scores.bandwidth, 3)} m",
            scores.density_over_flat,
        ),
        [flat, "0", "1.00"],
    ]
    lead = scores.over_density
    return [
        Table(["Map", "Log score for each event", "Times as likely"], rows, (1, 2)),
        f"A random fifth of the events was left out at a time, {scores.events:,} in all, with the "
        "model's settings held. The score is the logarithm of how much likelier their places are "
        "than under a flat rate, with its standard error. The model's lead over the density is "
        f"{lead.mean:+.3f} ± {lead.se:.3f}. The density was given the bandwidth, and the "
        "share of a flat rate, that do best on these very events.",
    ]


def _model(run: EventRun) -> list[Block]:
    model, tally = run.model, run.model.tally
    parts = "; ".join(term.component.describe() for term in model.terms)
    hyperparameters = [
        [label_of(s, {}), figure(s.value), s.status]
        for s in reported_parameters(model.process, model.fixed)
        if not s.is_fixed
    ]
    blocks: list[Block] = [
        f"A log-Gaussian Cox process. The logarithm of the rate is the sum of: {parts}. Its "
        "settings are the likeliest under weak priors. Ranges are in metres.",
        Table(["Setting", "Value", "How"], hyperparameters, (1,)),
    ]
    if model.data.has_classes:
        names, kind = np.unique(model.data.sites.kind, return_inverse=True)
        own = tally.km, tally.observed, tally.km * model.in_cells.moments()[0]
        km, observed, expected = (np.bincount(kind, column) for column in own)
        rows = [
            [
                names[n] or "(none)",
                figure(km[n]),
                figure(observed[n], 3),
                figure(expected[n] / km[n], 3),
            ]
            for n in np.argsort(-expected / km)
        ]
        blocks.append(Table(["Kind of line", "km", "Observed", "Expected per km"], rows, (1, 2, 3)))
    if effects := model.coefficients[1:]:
        z = half_width(run.level)
        rows = [
            [c.name, *(_factor(c.estimate + side * z * c.se) for side in (0, -1, 1))]
            for c in effects
        ]
        blocks += [
            Table(["Covariate", "Change in the rate", "Lower", "Upper"], rows, (1, 2, 3)),
            f"For one unit more, or against the first category, with {run.level:.0%} intervals.",
        ]
    return blocks


def _methods(run: EventRun) -> Passage:
    model, tally = run.model, run.model.tally
    is_weighted = not np.isclose(tally.observed.sum(), len(run.counted.sites))
    measure = "weight per km" if is_weighted else "rate"
    covariates = f"slopes on {', '.join(model.data.covariates)}; " if model.data.covariates else ""
    text = (
        f"We mapped the {measure} of {counted(len(run.counted.sites), 'event')} on "
        f"{figure(tally.km.sum(), 3)} km of lines with {run.software}, as a log-Gaussian Cox "
        f"process (Møller et al. 1998) on {len(model.data):,} cells"
        f"{', in proportion to their exposure' if tally.has_exposure else ''}. "
        "The logarithm of the rate "
        f"was the sum of: {covariates}{parts_in_words(model)}. Its settings were estimated under "
        "weak priors, and the posterior was approximated by expectation propagation (Minka 2001). "
        f"A stretch was called hot where the chance was at least {run.certainty:.0%} that its rate "
        f"is over {run.multiple:g} times the average."
    )
    return Passage(text, references_in(text))


def _factor(logarithm: float) -> str:
    if abs(logarithm) > 5:
        return f"times 10^{logarithm / np.log(10):.3g}"
    return f"{'+' if logarithm > 0 else ''}{figure(100 * np.expm1(logarithm), 3)}%"


def _map(run: EventRun) -> Figure:
    tally, hot, network = run.model.tally, run.hot, run.model.tally.cells.network
    picture, (left, right) = maps.map_panels(2, network.plane)
    lines, rate = tally.cells.pieces.lines, run.model.in_cells.moments()[0]
    scale, width = maps.Classes(rate, VALUES), maps.line_width(len(network.ends)) * 0.7
    shown = tally.in_cells(rate, np.nan)
    scale.draw(left, lines, maps.flat(lines.xy, network), shown, widens=True)
    scale.add_legend(left, "Events per km")
    maps.draw_network(right, network)
    events = run.counted.sites
    plane = network.plane_at(events.edge, events.offset)
    chosen = np.random.default_rng(0).permutation(len(plane))[:_MOST_DRAWN]
    right.scatter(*plane[chosen].T, maps.point_size(len(chosen)) / 3, INK, linewidths=0, zorder=3)
    right.set_title(
        "Events and hot stretches"
        if len(chosen) == len(plane)
        else "Some events, and hot stretches"
    )
    if len(hot):
        plane = maps.flat(hot.lines.xy, network)
        maps.draw_lines(right, hot.lines, plane, color=RED, linewidth=1.6 * width, zorder=2)
        for rank in range(min(len(hot), _LISTED)):
            own = np.flatnonzero(hot.lines.feature == rank)
            maps.label(right, plane[hot.lines.starts[own[len(own) // 2]]], str(rank + 1))
    return picture
