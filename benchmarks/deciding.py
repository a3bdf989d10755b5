"""Event rates and sampling design: their speed on a city, and their worth on real data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import netkrig_core as nk
from harness import algorithm, read_columns
from netkrig_core.data.observations import observe
from netkrig_core.data.placing.classes import with_line_classes
from netkrig_core.tasks.events.cells import cells_for
from netkrig_core.tasks.events.held_out import held_out_scores
from netkrig_core.tasks.events.tally import count_events
from streets import kriging_job, roads_job, streets, write_points
from support import reference


def city_events(folder: Path) -> Iterator[str]:
    network, random = streets(100_000), np.random.default_rng(2)
    start, end = network.xy[network.ends.T]
    x, y = (start + end).T / 2
    kind, km = random.integers(4, size=len(x)), np.linalg.norm(end - start, axis=1) / 1000
    rate = np.exp(1.3 * np.sin(x / 700) * np.cos(y / 500) + np.sin(x / 5000) + 0.4 * kind)
    rate *= 50_000 / (km @ rate)
    edge = random.choice(len(km), 50_000, p=km * rate / 50_000)
    xy = start[edge] + random.random((len(edge), 1)) * (end - start)[edge]
    inputs = {
        "NETWORK": network.write(folder, kind=kind, truth=rate),
        "POINTS": write_points(folder / "events.gpkg", xy),
        "CLASS_FIELD": "kind",
        **{name: str(folder / f"{name}.gpkg") for name in ("OUTPUT", "HOT_STRETCHES")},
        "REPORT": str(folder / "report.html"),
        "MODEL": str(folder / "model.json"),
    }
    unit, timed = network.seconds_to_factor(), algorithm("eventrate", inputs)
    lower, truth, upper = np.array(read_columns(inputs["OUTPUT"], "lower", "truth", "upper"))
    yield (
        f"eventrate, {len(km):,} edges and 50,000 events: {timed}; {timed.seconds / unit:.0f} "
        f"factorisations of {unit:.2f} s; "
        f"coverage {np.mean((lower < truth) & (truth < upper)):.3f}; "
        f"longest silence {timed.silence:.1f} s"
    )


def city_sites(folder: Path) -> Iterator[str]:
    network, model = streets(100_000), str(folder / "model.json")
    for title, job, sites, options in (
        ("whittle_matern_1", kriging_job, 10_000, {"COVARIANCE": ["whittle_matern_1"]}),
        ("auto with classes", roads_job, 10_000, {}),
        ("auto with classes", roads_job, 300, {}),
    ):
        (own := folder / f"{title}{sites}").mkdir()
        inputs = {**job(own, network, sites, 100_000)[0], "MODEL": model}
        fitted = algorithm("networkkriging", {**inputs, **options})
        saved = {name: inputs[name] for name in ("MODEL", "NETWORK", "TARGETS", "OUTPUT")}
        mapped = algorithm("predict", saved)
        chosen = algorithm("nextsites", {**saved, "COUNT": 20, "REPORT": str(own / "r.html")})
        yield (
            f"{title}, {sites:,} sites, 20 of 100,000 candidates: {chosen}; "
            f"{chosen.seconds / fitted.seconds:.1f} times the fit and map, and "
            f"{chosen.seconds / mapped.seconds:.1f} times the map from the saved model; "
            f"longest silence {chosen.silence:.1f} s"
        )


def montreal_events(folder: Path) -> Iterator[str]:
    """The report's scores; and the same with the settings estimated again for each fifth."""
    (shapes, lines), points = (reference.read(f"montreal/{n}.gpkg") for n in ("network", "sites"))
    for classes in (None, list(lines["ClsRte"])):
        events = nk.locate(points[0], nk.build_network(shapes, classes=classes))
        counted = count_events(events, cells_for(events), None, None, None)
        found = held_out_scores(nk.event_rate(events), counted, 0, nk.Progress())
        fold, gains = np.random.default_rng(0).permutation(len(events)) % 5, np.empty(len(events))
        for is_out in (fold == number for number in range(5)):
            model = nk.event_rate(events.take(~is_out))
            rates = model.predict(counted.tally.data.sites).pred / model.tally.average
            gains[is_out] = (counted.shares @ np.log(rates))[is_out]
        yield f"montreal, {'no ' * (not classes)}classes: {found}; refitted {gains.mean():.3f}"


def designs(folder: Path) -> Iterator[str]:
    """Ten sites for `auto`'s model. Every design is judged by refitting with the settings held."""
    for case, field, option, column in (
        ("middlefork", "Summer_mn", "flow", "h2oAreaKm2"),
        ("wight", "aadt", "classes", "highway"),
    ):
        (shapes, lines), points = (reference.read(f"{case}/{n}.gpkg") for n in ("network", "sites"))
        network = nk.build_network(shapes, **{option: lines[column]})
        model = nk.fit(nk.locate(points[0], network), points[1][field])
        pieces, random = nk.cut_pieces(network, 200), np.random.default_rng(0)
        found, shares = nk.next_sites(model, 10, pieces), pieces.length / pieces.length.sum()
        highest = np.argsort(-model.predict(pieces.sites).se)[:10]
        chosen = [random.choice(len(shares), 10, False, shares) for _ in range(100)]
        now, *after = (
            _refitted(model, pieces, rows) for rows in ([], found.rows, highest, *chosen)
        )
        own, of_highest, *of_random = 1 - np.array(after) / now
        yield (
            f"{case}: promised {found.gain.sum() / found.now:.1%} of {found.now:.4g}, refitted "
            f"{own:.1%} of {now:.4g}; the ten highest errors {of_highest:.1%}; of 100 random "
            f"designs the best {max(of_random):.1%} and the median {np.median(of_random):.1%}"
        )


def _refitted(model: nk.Model, pieces: Any, rows: Any) -> float:
    data, new = model.data, with_line_classes(pieces.sites).take(np.array(rows, int))
    values = np.append(data.measured, data.measured[: len(new)])
    more = observe(
        data.sites.followed_by(new) if len(new) else data.sites, values, likelihood=data.likelihood
    )
    terms = tuple(term.component.bind(more.spots, 0, nk.Progress()) for term in model.terms)
    again = replace(model, averaging=None, held_out=None).with_process(data=more, terms=terms)
    sd = again.predictive(pieces.sites, None, nk.Progress()).sd
    return float(np.average(sd**2, weights=pieces.length))
