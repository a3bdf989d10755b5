"""Values of uneven quality: what slips cost, what errors and sources gain, and real sensors."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

import netkrig_core as nk
from netkrig_core.data.sites import sites_at
from support import reference
from support.networks import lattice

SITES, TARGETS, RUNS = 120, 200, 30
CLEAR_SENSORS, FORTNIGHT, TURNS = ("1", "6", "7"), 14.0, 5


def _world(network: nk.Network, seed: int) -> tuple:
    """Sites, targets, and a field with a mean of 20 and a standard deviation of 3 at them all."""
    random, count = np.random.default_rng(seed), SITES + TARGETS
    edge = random.integers(len(network.length), size=count)
    places = sites_at(network, edge, network.length[edge] * random.random(count))
    apart = cdist(places.xy, places.xy)
    root = np.linalg.cholesky(np.exp(-apart / (apart.max() * random.uniform(0.07, 0.3))))
    field = 20 + 3 * root @ random.normal(size=count)
    return random, places.take(slice(SITES)), places.take(slice(SITES, None)), field


def _error(model: nk.Model, targets: nk.Sites, truth: np.ndarray) -> float:
    return float(np.sqrt(np.mean((model.predict(targets).pred - truth) ** 2)))


def slips(folder: Path) -> Iterator[str]:
    network = nk.build_network(lattice(12))
    yield "slips; error over the clean data's when discounted and kept; missed; wrongly flagged"
    for count in (0, 1, 2, 3, 6):
        rows = []
        for seed in range(RUNS):
            random, sites, targets, field = _world(network, seed)
            clean = field[:SITES] + 3 * random.uniform(0.2, 0.6) * random.normal(size=SITES)
            is_wrong = random.permutation(SITES) < count
            values = clean * np.where(is_wrong, random.choice([0.1, 10], SITES), 1)
            models = [nk.fit(sites, values, outliers=way) for way in ("discount", "keep")]
            best = _error(nk.fit(sites, clean, outliers="keep"), targets, field[SITES:])
            found = models[0].leave_one_out.is_discounted
            errors = [_error(model, targets, field[SITES:]) / best for model in models]
            rows.append([*errors, np.sum(is_wrong & ~found), np.sum(found & ~is_wrong)])
        discounted, kept, missed, wrongly = np.transpose(rows)
        yield (
            f"{count}  {discounted.mean():.3f} (at most {discounted.max():.3f})  "
            f"{kept.mean():.2f}  {missed.sum():.0f} of {count * RUNS}  {wrongly.sum():.0f}"
        )


def outlier_probabilities(folder: Path) -> Iterator[str]:
    """One value in forty is off by 2 to 200 times the field's spread, either way. The sound values
    have Student's t noise.
    """
    network, rows = nk.build_network(lattice(12)), []
    for seed in range(4 * RUNS):
        random, sites, _, field = _world(network, seed)
        values = field[:SITES] + 3 * random.uniform(0.2, 0.6) * random.standard_t(5, SITES)
        is_wrong = random.random(SITES) < 0.025
        values += is_wrong * random.choice([-6, 6], SITES) * 100 ** random.random(SITES)
        rows += zip(nk.fit(sites, values).leave_one_out.outlier, is_wrong)
    stated, is_wrong = np.transpose(rows)
    edges = [0.0, 0.01, 0.1, 0.5, 0.9, 1.0]
    band = np.digitize(stated, edges[1:-1])
    yield "stated probability; values; their mean probability; the share that are wrong"
    for number, (low, high) in enumerate(zip(edges, edges[1:])):
        own = band == number
        shares = f"{stated[own].mean():.3f}  {is_wrong[own].mean():.3f}"
        yield f"{low} to {high}  {own.sum():,}  {shares}"


def uneven_noise(folder: Path) -> Iterator[str]:
    network, rows = nk.build_network(lattice(12)), []
    for seed in range(RUNS):
        random, sites, targets, field = _world(network, seed)
        errors = np.where(random.random(SITES) < 0.5, 0.3, 3.9)
        values = field[:SITES] + errors * random.normal(size=SITES)
        new = field[SITES:] + 0.3 * random.normal(size=TARGETS)
        row = []
        for own, truth in (
            (sites, new),
            (sites.with_errors(errors), field[SITES:]),
            (sites.with_sources(errors), new),
        ):
            model = nk.fit(own, values)
            found = model.predict(targets)
            is_inside = (found.lower <= truth) & (truth <= found.upper)
            row.append([_error(model, targets, field[SITES:]), is_inside.mean()])
        rows.append(row)
    yield "half of the values 13 times noisier: the error, and the coverage of 90% intervals"
    for name, (error, coverage) in zip(("neither", "errors", "sources"), np.mean(rows, axis=0)):
        yield f"{name:<10}{error:.3f}  {coverage:.1%}"


def _herbert() -> tuple[nk.Sites, dict[str, np.ndarray]]:
    rows = reference.rows("herbert/readings.csv")
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    xy = np.column_stack([columns["lon"], columns["lat"]]).astype(float)
    return nk.locate(xy, surface=nk.Ellipsoid()).with_times(columns["date_time"].tolist()), columns


def herbert_spikes(folder: Path) -> Iterator[str]:
    sites, columns = _herbert()
    found = nk.fit(sites, columns["tur"].astype(float)).leave_one_out.is_discounted
    flagged = Counter(columns["tur_label"][found])
    for label, count in Counter(columns["tur_label"]).most_common():
        yield f"{label:<20}{flagged[label]:>4} of {count:,} are flagged"


def herbert_gaps(folder: Path) -> Iterator[str]:
    """Every fortnight of each clear-water sensor is hidden once, a fifth of them at a time."""
    sites, columns = _herbert()
    values, sensor = columns["tur"].astype(float), columns["locID"]
    fortnight = ((sites.time - sites.time.min() - 5) // FORTNIGHT).astype(int)
    scores: dict[str, list] = {name: [] for name in CLEAR_SENSORS}
    for turn in range(TURNS):
        hidden = [
            (name, rows)
            for shift, name in enumerate(CLEAR_SENSORS)
            for number in range(18)
            if (number + 2 * shift) % TURNS == turn
            and (rows := (sensor == name) & (fortnight == number)).sum() > 150
        ]
        is_seen = ~np.any([rows for _, rows in hidden], axis=0)
        model = nk.fit(sites.take(is_seen), values[is_seen])
        for name, rows in hidden:
            own, truth, found = (
                is_seen & (sensor == name),
                values[rows],
                model.predict(sites.take(rows)),
            )
            line = np.interp(sites.time[rows], sites.time[own], values[own])
            errors = [np.sqrt(np.mean((pred - truth) ** 2)) for pred in (found.pred, line)]
            scores[name].append([*errors, np.mean((found.lower <= truth) & (truth <= found.upper))])
    yield "sensor; fortnights; error over a straight line's, in all and at worst; coverage"
    for name, rows in scores.items():
        ours, line, coverage = np.transpose(rows)
        whole = np.linalg.norm(ours) / np.linalg.norm(line)
        yield (
            f"{name}  {len(ours)}  {whole:.2f}  {np.max(ours / line):.2f} "
            f"({np.sum(ours > 2.5 * line)} over 2.5)  {coverage.mean():.0%}"
        )
