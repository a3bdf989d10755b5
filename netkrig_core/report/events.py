"""The report of an event rate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from ..inference.summary import reported_parameters
from ..support.arrays import Floats
from ..support.levels import half_width
from ..support.notes import Finding, Note, counted, figure, percent
from ..support.palette import INK, RED, SERIES, VALUES
from ..support.progress import Progress
from ..tasks.events.clustering import SIGNIFICANT, Clustering, clustering_of
from ..tasks.events.held_out import WORTH_A_WORD, Gain, HeldOut
from ..tasks.events.hot import FEWEST_OBSERVED, HotJunctions, HotPlaces, HotStretches
from ..tasks.events.junctions import REACH
from ..tasks.events.rate import EventRate
from ..tasks.events.tally import OTHER_EVENTS, Counted
from . import maps
from .advice.estimates import label_of
from .advice.gains import CLEAR
from .advice.references import references_in
from .advice.write_up import parts_in_words, priors_in_words
from .events_in_time import years_blocks, years_findings
from .page import FOR_A_STATISTICIAN, Block, Passage, Picture, Report, Section, Table, render

_LISTED = 10
_MOST_DRAWN = 5000  # events
_ONLY_THE_CLEAR = (
    "A bad stretch with few events may be missed: the field p_exceed gives every piece's chance of "
    "being hot."
)
_PLAN_BY_EXPECTED = (
    "A place with many events has usually had bad luck too. So plan by Expected, which is the "
    "number that another period of the same length would bring. Excess is Expected minus Usual."
)


@dataclass(frozen=True, eq=False)
class EventRun:
    """`junctions` is None unless they were kept apart. `names` gives some places' roads."""

    name: str
    model: EventRate
    counted: Counted
    hot: HotStretches
    junctions: HotJunctions | None
    names: Callable[[HotPlaces], Sequence[str]]
    multiple: float
    certainty: float
    level: float
    seed: int
    scores: HeldOut
    advice: Sequence[Finding] = ()
    asked: Sequence[Sequence[str]] = ()
    software: str = "NetKrig"


def event_report(run: EventRun, subtitle: str, notes: Sequence[Note], progress: Progress) -> Report:
    """The report of an event rate and its hot places."""
    tally, beyond = run.model.tally, None
    if tally.data.has_classes or tally.covariates:
        beyond = clustering_of(run.counted, tally.for_their_kind, run.seed, progress.part(0.0, 0.7))
    caption = (
        "Left: the rate. Right: the events, with hot stretches in red and any hot junctions in "
        "rings. The first ranks are numbered."
    )
    sections = [
        Section("Hot junctions", _hot_junctions(run)),
        Section("Hot stretches", _hot_stretches(run)),
        Section("Over the years", years_blocks(run.model, run.names, run.level)),
        FOR_A_STATISTICIAN,
        Section("How well it predicts", _scores(run.scores, tally.has_exposure)),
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
    tally, test = run.model.tally, run.model.clustering
    total, km, events = tally.observed.sum(), tally.km.sum(), len(run.counted.sites)
    weight = "" if np.isclose(total, events) else f", with a weight of {figure(total)} in all,"
    allowed = " That allows for the lines' exposure." if tally.has_exposure else ""
    if beyond is not None and test.is_clear:
        so = "They still do" if beyond.is_clear else "They do not clearly do so"
        allowed += f" {so} after allowing for the kinds of line and any covariates."
    size = f"{counted(events, 'event')}{weight} lie on {figure(km)} km: "
    size += f"{figure(total / km / tally.years, 3)} per km{_a_year(run)}."
    return [
        *run.advice,
        Finding(f"{size} {test.verdict}{allowed}"),
        *_junctions_found(run),
        _stretches_found(run),
        *years_findings(run.model, run.level),
        _foresight(run.scores),
    ]


def _a_year(run: EventRun) -> str:
    return " a year" if run.counted.record else ""


def _junctions_found(run: EventRun) -> list[Finding]:
    apart, hot = run.model.apart, run.junctions
    if hot is None or apart is None or apart.at_junctions is None:
        return []
    total, fitted = run.model.tally.observed.sum(), apart.at_junctions
    share = fitted.tally.unit * fitted.data.measured.sum() / total
    text = f"{share:.0%} of the events are at or within {REACH:g} m of a junction. "
    if not len(hot):
        return [Finding(f"{text}None clearly has more events than similar junctions.", "answer")]
    text += (
        f"Of {len(fitted.data):,} junctions, {len(hot):,} clearly "
        f"{'has' if len(hot) == 1 else 'have'} more events than is usual for similar junctions. "
        f"{_first(run, hot)}"
    )
    return [Finding(text, "answer")]


def _stretches_found(run: EventRun) -> Finding:
    tally, hot = run.model.tally, run.hot
    where = "Between the junctions, " if _are_apart(run) else ""
    if not len(hot):
        return Finding(
            f"{where}{'no' if where else 'No'} stretch is clearly hot. {_ONLY_THE_CLEAR}", "answer"
        )
    return Finding(
        f"{where}{counted(len(hot), 'stretch is', 'stretches are')} hot, with over "
        f"{run.multiple:g} times the rate of {hot.baseline}. They make up "
        f"{percent(hot.length.sum() / 1000 / tally.km.sum())} of the length, but can be expected "
        f"to have {percent(hot.expected.sum() / tally.observed.sum())} of the events. "
        f"{_first(run, hot)}",
        "answer",
    )


def _are_apart(run: EventRun) -> bool:
    return run.model.apart is not None and run.model.apart.at_junctions is not None


def _first(run: EventRun, hot: HotPlaces) -> str:
    is_sound = 2 * hot.events.piled < hot.observed
    row = int(np.argmax(is_sound))
    span = f" in {figure(run.model.tally.years, 2)} years" if run.counted.record else ""
    piles = (
        "" if row == 0 else f", apart from the suspect spots named below, has rank {row + 1}. It"
    )
    return (
        f"The worst{piles} is {run.names(hot)[row]}, with {figure(hot.observed[row], 3)} "
        f"events{span}. Allowing for chance, expect {figure(hot.expected[row], 2)} there in "
        f"another such period, where {figure(hot.usual[row], 2)} would be usual."
    )


def _table(run: EventRun, hot: HotPlaces, further: dict[str, Floats]) -> Table:
    columns = {"Observed": hot.observed, "Expected": hot.expected, "Usual": hot.usual}
    columns.update({"Excess": hot.expected - hot.usual, **further})
    names, piled = run.names(hot), hot.events.piled
    rows = [
        [
            str(n + 1),
            names[n] + (f" (includes {piled[n]:,.0f} at one suspect spot)" if piled[n] else ""),
            *(figure(column[n], 3) for column in columns.values()),
        ]
        for n in range(min(len(hot), _LISTED))
    ]
    return Table(["Rank", "Roads", *columns], rows, range(2, 2 + len(columns)))


def _hot_junctions(run: EventRun) -> list[Block]:
    hot, tally = run.junctions, run.model.tally
    if hot is None or not len(hot):
        return []
    traits = ["number of arms", *tally.covariates]
    traits += ["kinds of road"] * tally.data.has_classes + ["exposure"] * tally.has_exposure
    return [
        _table(run, hot, {"Arms": 1.0 * hot.arms}),
        "Usual is the number of events at a typical junction with the same "
        f"{' and '.join(traits)}. {_PLAN_BY_EXPECTED} Each has a chance of {run.certainty:.0%} or "
        f"more of truly having over {run.multiple:g} times the usual number, or {FEWEST_OBSERVED} "
        "events more.",
    ]


def _hot_stretches(run: EventRun) -> list[Block]:
    hot, tally = run.hot, run.model.tally
    if not len(hot):
        return []
    further, for_kind = {"Metres": hot.length}, ""
    if not np.allclose(hot.usual, hot.events.for_kind):
        further = {"For its kind": hot.events.for_kind, **further}
        for_kind = " 'For its kind' is the number on a typical line of the same kind."
    exposure = ", for its exposure" if tally.has_exposure else ""
    junctions = "are left out" if _are_apart(run) else "count in part"
    return [
        _table(run, hot, further),
        "Usual is the number of events that the stretch would have at the rate of "
        f"{hot.baseline}{exposure}.{for_kind} {_PLAN_BY_EXPECTED} All along each stretch, there is "
        f"a chance of {run.certainty:.0%} or more that the rate is over {run.multiple:g} times the "
        f"usual one. Events at junctions {junctions}, and a stretch with under {FEWEST_OBSERVED} "
        "events is not listed. " + _ONLY_THE_CLEAR,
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
        "As a test, some events were hidden and the map was made without them. It predicted where "
        f"they happened {against(gains[0], 'one rate for all lines')}, and "
        f"{against(gains[1], 'the best ordinary heat map')}.",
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
        f"A random fifth of the events was left out at a time, {scores.events:,} in all, and "
        "predicted from the rest. 'Times as likely' says how much higher each map's rate is where "
        "those events happened than a flat rate would be. The log score is its logarithm, with a "
        f"standard error. The model's lead over the density is {lead.mean:+.3f} ± {lead.se:.3f}. "
        "The density was given the bandwidth, and the share of a flat rate, that do best on these "
        "very events.",
    ]


def _model(run: EventRun) -> list[Block]:
    model, tally = run.model, run.model.tally
    parts = "; ".join(term.component.describe() for term in model.terms)
    hyperparameters = [
        [label_of(s), figure(s.value), s.status]
        for s in reported_parameters(model.process, model.fixed)
        if not s.is_fixed
    ]
    blocks: list[Block] = [
        f"A log-Gaussian Cox process. The logarithm of the rate is the sum of: {parts}. The "
        "parameters below are the most probable ones. Ranges are in metres.",
        Table(["Parameter", "Value", "Status"], hyperparameters, (1,)),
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
        header = ["Kind of line", "km", "Observed", f"Expected per km{_a_year(run)}"]
        blocks.append(Table(header, rows, (1, 2, 3)))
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
    model, tally, others = run.model, run.model.tally, run.counted.others
    is_weighted = not np.isclose(tally.observed.sum(), len(run.counted.sites))
    offsets = ["length"]
    if tally.has_exposure:
        offsets.append("exposure")
    if run.counted.record:
        offsets.append("years")
    covariates = ", ".join(name for name in model.data.covariates if name != OTHER_EVENTS)
    effects = f"linear effects of {covariates}; " if covariates else ""
    sentences = [
        f"We mapped the {'summed weight' if is_weighted else 'number'} per km{_a_year(run)} of "
        f"{counted(len(run.counted.sites), 'event')} on {figure(tally.km.sum(), 3)} km of lines "
        f"with {run.software}, as a log-Gaussian Cox process (Møller et al. 1998).",
        f"It was discretised in {len(model.data):,} cells of at most "
        f"{figure(tally.cells.longest, 3)} m, with the log of {' times '.join(offsets)} as an "
        "offset. An event on a junction was shared among its arms.",
        f"The likelihood was quasi-Poisson, with its dispersion fixed at {figure(tally.unit, 3)}."
        if is_weighted
        else "The cells' counts were Poisson.",
        f"The log rate was the sum of: an intercept; {effects}{parts_in_words(model)}.",
    ]
    if others is not None and OTHER_EVENTS in model.data.covariates:
        sentences.append(
            f"The log rate of the {len(others.sites):,} other events was fitted first, and used as "
            "a covariate."
        )
    sentences += [
        priors_in_words(model, shrinks=True),
        "The covariance parameters were held at their posterior mode, and the posterior of the "
        "field was approximated by expectation propagation (Minka 2001).",
        *_methods_of_screening(run),
    ]
    if model.yearly_change is not None:
        sentences.append("The overall trend is from a quasi-Poisson regression of yearly counts.")
    text = " ".join(filter(None, sentences))
    return Passage(text, references_in(text))


def _methods_of_screening(run: EventRun) -> list[str]:
    apart, sentences = run.model.apart, []
    if apart is not None and apart.at_junctions is not None:
        sentences.append(
            f"Events within {REACH:g} m of a junction were screened separately, by empirical Bayes "
            "estimates (Hauer 1997) from a Poisson mixed model with spatial and junction effects, "
            "whose mean was a safety performance function. A junction was called hot where the "
            f"posterior probability was at least {run.certainty:.0%} that its expected count is "
            f"over {run.multiple:g} times that function's, or exceeds it by {FEWEST_OBSERVED}."
        )
        if apart.between is not None:
            sentences.append(
                f"Stretches were screened by a second Cox process for the remaining events, in "
                f"{len(apart.between.data):,} cells, with: {parts_in_words(apart.between)}."
            )
    exposure = " for the same exposure" if run.model.tally.has_exposure else ""
    sentences.append(
        "A stretch was called hot where the posterior probability was at least "
        f"{run.certainty:.0%} that its rate is over {run.multiple:g} times that of "
        f"{run.hot.baseline}{exposure}, and it had at least {FEWEST_OBSERVED} events, provided "
        f"that a Monte Carlo test rejected complete spatial randomness at the {SIGNIFICANT:.0%} "
        "level."
    )
    return sentences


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
    scale.add_legend(left, f"Events per km{_a_year(run)}")
    maps.draw_network(right, network)
    events = run.counted.sites
    plane = network.plane_at(events.edge, events.offset)
    chosen = np.random.default_rng(0).permutation(len(plane))[:_MOST_DRAWN]
    right.scatter(*plane[chosen].T, maps.point_size(len(chosen)) / 3, INK, linewidths=0, zorder=3)
    right.set_title(
        "Events and hot places" if len(chosen) == len(plane) else "Some events, and hot places"
    )
    if run.junctions is not None and len(run.junctions):
        plane = maps.flat(run.junctions.xy, network)
        right.scatter(*plane.T, 28, "none", edgecolors=SERIES[0], linewidths=1.2, zorder=4)
        for rank, place in enumerate(plane[:_LISTED], start=1):
            maps.label(right, place, f"J{rank}")
    if len(hot):
        plane = maps.flat(hot.lines.xy, network)
        maps.draw_lines(right, hot.lines, plane, color=RED, linewidth=1.6 * width, zorder=2)
        for rank in range(min(len(hot), _LISTED)):
            own = np.flatnonzero(hot.lines.feature == rank)
            maps.label(right, plane[hot.lines.starts[own[len(own) // 2]]], str(rank + 1))
    return picture
