"""Models in time: long records on simulated streets, and the two real sets of repeated visits."""

from __future__ import annotations

import csv
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

import netkrig_core as nk
from harness import ORIGIN, algorithm, isolated, read_columns
from streets import Streets, kriging_job, street_classes, streets, write_points

PLACES, NEW_PLACES, MONTHS, KEPT = 150, 20, 300, 0.85
_DATA = Path(os.environ.get("NETKRIG_REFERENCE_DATA", Path(__file__).parents[2] / "shared/data"))


def records_job(folder: Path, months: int) -> tuple[dict, np.ndarray]:
    """A long table of monthly values with holes, and the truth at new places in its last month."""
    random, inputs = (
        np.random.default_rng(0),
        kriging_job(folder, streets(2000), PLACES, NEW_PLACES)[0],
    )
    xy = np.vstack([_coordinates(inputs[name]) for name in ("POINTS", "TARGETS")])
    apart = cdist(xy, xy)
    root = np.linalg.cholesky(0.8 * np.exp(-5 * apart / apart.max()) + 0.2 * np.eye(len(xy)))
    lasting, *swings = random.normal(size=(3, len(xy))) @ root.T
    changing = random.normal(size=(months, len(xy))) @ root.T + random.normal(size=(months, 1))
    for month in range(1, months):
        changing[month] = 0.6 * changing[month - 1] + 0.8 * changing[month]
    angles = 2 * np.pi * np.arange(months)[:, None] / 12
    season = (4 + swings[0] / 2) * np.cos(angles) + swings[1] / 2 * np.sin(angles)
    values = 20 + lasting + season + 0.7 * changing + 0.3 * random.normal(size=changing.shape)
    dates = np.datetime64("2020-01") - np.arange(months)[::-1].astype("m8[M]")
    with open(table := folder / "records.csv", "w", newline="") as file:
        rows = np.argwhere(random.random((months, PLACES)) < KEPT)
        cells = (
            (place, f"{dates[month]}-15", f"{values[month, place]:.3f}") for month, place in rows
        )
        csv.writer(file).writerows([("id", "date", "value"), *cells])
    points = write_points(folder / f"loggers{months}.gpkg", xy[:PLACES], id=np.arange(PLACES))
    inputs.update(POINTS=points, TABLE=str(table), ID_FIELD="id", TIME_FIELD="date")
    return {**inputs, "TIMES": f"{dates[-1]}-15"}, values[-1, PLACES:]


def _coordinates(path: str) -> np.ndarray:
    return np.array([np.frombuffer(blob[-16:]) for blob in read_columns(path, "geom")[0]])


def records(folder: Path) -> Iterator[str]:
    timed = algorithm("networkkriging", records_job(folder, MONTHS)[0])
    scores = [
        f"{name} {timed.result[f'CV_{key}RMSPE']:.3f}, {timed.result[f'CV_{key}COVERAGE']:.1%}"
        for name, key in (("gap", "GAP_"), ("place", ""), ("next", "NEXT_"))
    ]
    silence = f"longest silence {timed.silence:.1f} s"
    yield f"{PLACES} places, {MONTHS:,} months: {timed}; {'; '.join(scores)}; {silence}"


def yearly_counts(network: Streets, places: int, years: int) -> tuple[np.ndarray, ...]:
    """Places on the streets, each street's class, and the values as (years, places). Classes,
    regions and places each have their own level and trend, with ups and downs about it.
    """
    random, (xy, field) = np.random.default_rng(0), network.measured(places)
    edge, kind = network.edges_measured(places), street_classes(network)[0]

    def pattern() -> np.ndarray:
        waves = random.normal(size=(2, 200)) / np.abs(random.normal(size=200)) / 2000
        smooth = np.cos((xy - ORIGIN) @ waves + random.uniform(0, 7, 200)).sum(axis=1) / 10
        return smooth + 0.5 * random.normal(size=places)

    changes = np.array([pattern() + random.normal() for _ in range(years)])
    for year in range(1, years):
        changes[year] = 0.6 * changes[year - 1] + 0.8 * changes[year]
    trends = np.outer(np.linspace(-1, 1, years), 0.4 * pattern() + 0.2 * kind[edge])
    values = field + kind[edge] + trends + 0.4 * changes
    return xy, kind, values + 0.2 * random.normal(size=values.shape)


def region_job(folder: Path, places: int, years: int) -> tuple[dict, np.ndarray]:
    """A field for each year, with holes; and the truth at new places in the last year."""
    network, new = streets(5 * places), places // 10
    xy, kind, values = yearly_counts(network, places + new, years)
    seen = np.where(np.random.default_rng(1).random(values.shape) < KEPT, values, np.nan)
    fields = {f"v{2010 + year}": seen[year, :places] for year in range(years)}
    return {
        "NETWORK": network.write(folder, kind=kind),
        "POINTS": write_points(folder / f"counters{places}.gpkg", xy[:places], **fields),
        "VALUE_FIELDS": list(fields),
        "CLASS_FIELD": "kind",
        "TARGETS": write_points(folder / f"targets{places}.gpkg", xy[places:]),
        "TIMES": str(2009 + years),
        "OUTPUT": str(folder / "out.gpkg"),
        "REPORT": str(folder / "report.html"),
    }, values[-1, places:]


def region_records(folder: Path) -> Iterator[str]:
    for places, years in ((2400, 5), (2000, 10), (20_000, 10)):
        inputs, truth = region_job(folder, places, years)
        timed = algorithm("networkkriging", inputs)
        lower, upper = np.array(read_columns(inputs["OUTPUT"], "lower", "upper"))
        yield (
            f"{places:,} places, {years} years: {timed}; coverage "
            f"{np.mean((lower <= truth) & (truth <= upper)):.3f}; longest silence "
            f"{timed.silence:.1f} s"
        )


def tiles_in_time(folder: Path) -> Iterator[str]:
    """The approximate solver over the exact one, with the same hyperparameters."""
    grid, places, years = streets(6000), 1200, 6
    xy, kind, values = yearly_counts(grid, 2 * places, years)
    sites = nk.locate(xy, nk.build_network(grid.xy[grid.ends], classes=kind))
    year, place = np.indices(values.shape).reshape(2, -1)
    rows, truth = sites.take(place).with_times(2010 + year), values.ravel()
    is_past = year < years - 1
    is_seen = (place < places) & is_past & (np.random.default_rng(1).random(len(year)) < KEPT)
    tiled = replace(nk.fit(rows.take(is_seen), truth[is_seen]), averaging=None, held_out=None)
    exact = tiled.with_process(data=replace(tiled.data, must_be_exact=True))
    wanted = {
        "new places": (place >= places) & is_past,
        "gaps": (place < places) & is_past & ~is_seen,
        "the next year": (place < places) & ~is_past,
    }
    for name, own in wanted.items():
        found = [model.predict(rows.take(own)) for model in (tiled, exact)]
        errors = [np.sqrt(np.mean((each.pred - truth[own]) ** 2)) for each in found]
        yield (
            f"{name}: RMSE {errors[0] / errors[1]:.3f}, standard errors "
            f"{found[0].se.mean() / found[1].se.mean():.3f} times the exact solver's"
        )
    stated = [{"place": model.validation, **model.checks_in_time} for model in (tiled, exact)]
    for name, check in stated[0].items():
        yield f"the stated error, {name}: {check.rmspe / stated[1][name].rmspe:.3f} times"


def accuracy_in_time(folder: Path) -> Iterator[str]:
    """Everything is fitted again without what is left out."""
    for case in ("clearwater", "siletz"):
        for streams in (False, True):
            yield from isolated(_scores, case, streams)


def _scores(case: str, streams: bool) -> list[str]:
    from headless import qgis_with_netkrig

    with qgis_with_netkrig():
        return _scores_in_qgis(case, streams)


def _scores_in_qgis(case: str, streams: bool) -> list[str]:
    import processing
    from qgis.core import QgsFeatureRequest, QgsField, QgsVectorLayer
    from qgis.PyQt.QtCore import QVariant

    sites = QgsVectorLayer(str(_DATA / case / "sites.gpkg"))
    field, time = {"clearwater": ("temp", "date"), "siletz": ("density", "year")}[case]
    known = [
        f for f in sites.getFeatures() if not hasattr(f[field], "isNull") and f[field] is not None
    ]
    ids, moment = (
        np.array([f.id() for f in known]),
        np.unique(
            [str(f[time].toPyDate() if case == "clearwater" else f[time]) for f in known],
            return_inverse=True,
        )[1],
    )
    with open(_DATA / case / "folds.csv") as file:
        fold_of = {int(row["fid"]): int(row["fold"]) for row in csv.DictReader(file)}
    fifth, fold = (
        np.random.default_rng(0).permutation(len(ids)) % 5,
        np.array([fold_of[i] for i in ids]),
    )
    starts = moment.max() - np.array([2, 5, 8, 11])
    ahead = [(moment < start, (moment >= start) & (moment < start + 3)) for start in starts]
    splits = {
        "a fifth of the rows": [(fifth != k, fifth == k) for k in range(5)],
        "whole places": [(fold != k, fold == k) for k in range(1, 6)],
        "the last three times": ahead[:1],
        "three times ahead, four times over": ahead,
    }
    formula = '"temp"' if case == "clearwater" else 'ln(1 + "density")'
    sites.addExpressionField(formula, QgsField("y", QVariant.Double))

    def part(rows: np.ndarray) -> QgsVectorLayer:
        return sites.materialize(QgsFeatureRequest().setFilterFids(ids[rows].tolist()))

    inputs = {"NETWORK": str(_DATA / case / "network.gpkg"), "FIELD": "y", "TIME_FIELD": time}
    inputs.update(STREAMS=streams, COVARIATES=["survey"] * (case == "siletz"), OUTPUT="memory:")
    lines = []
    for name, pairs in splits.items():
        found = []
        for fitted, scored in pairs:
            parameters = {**inputs, "POINTS": part(fitted), "TARGETS": part(scored)}
            output = processing.run("netkrig:networkkriging", parameters)["OUTPUT"]
            found += [[f[n] for n in ("y", "pred", "lower", "upper")] for f in output.getFeatures()]
        value, pred, lower, upper = np.array(found, float).T
        error, inside = (
            np.sqrt(np.mean((value - pred) ** 2)),
            np.mean((lower <= value) & (value <= upper)),
        )
        lines.append(
            f"{case}{', as streams' * streams}, {name}: RMSE {error:.3f}, coverage {inside:.1%}"
        )
    return lines
