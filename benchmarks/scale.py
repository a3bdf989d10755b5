"""Large jobs on simulated streets: time, memory, responsiveness and calibration."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rivers import river_job
from shapely.geometry import box

from harness import Timed, algorithm, read_columns, write_layer
from streets import kriging_job, roads_job, streets, write_points


def _scored(name: str, inputs: dict[str, Any], truth: np.ndarray) -> tuple[Timed, str]:
    timed = algorithm(name, inputs)
    lower, upper = np.array(read_columns(inputs["OUTPUT"], "lower", "upper"))
    coverage = np.mean((lower <= truth) & (truth <= upper))
    return timed, f"{timed}; coverage {coverage:.3f}; longest silence {timed.silence:.1f} s"


def _on_streets(folder: Path, factor: int, *covariances: str) -> Iterator[str]:
    network = streets(100_000 * factor)
    inputs, truth = kriging_job(folder, network, 10_000 * factor, 100_000 * factor)
    unit = network.seconds_to_factor()
    for covariance in covariances:
        timed, text = _scored("networkkriging", {**inputs, "COVARIANCE": [covariance]}, truth)
        yield (
            f"{covariance}, {len(network.ends):,} edges: {text}; "
            f"{timed.seconds / unit:.0f} factorisations of {unit:.2f} s"
        )


def city(folder: Path) -> Iterator[str]:
    yield from _on_streets(folder, 1, "whittle_matern_1", "auto")


def city_roads(folder: Path) -> Iterator[str]:
    """`auto`, where each street has a class and a level of its own, and the values are skewed."""
    network = streets(100_000)
    inputs, truth = roads_job(folder, network, 10_000, 100_000)
    unit, (timed, text) = network.seconds_to_factor(), _scored("networkkriging", inputs, truth)
    yield f"auto with classes: {text}; {timed.seconds / unit:.0f} factorisations of {unit:.2f} s"


def region(folder: Path) -> Iterator[str]:
    yield from _on_streets(folder, 10, "whittle_matern_1")


def river(folder: Path) -> Iterator[str]:
    for factor in (1, 10):
        inputs, truth = river_job(folder, 10_000 * factor, 2000 * factor, 20_000 * factor)
        models = [["tail_up"], ["tail_down"], ["tail_up", "tail_down"]]
        for names in [*models, ["auto"]] if factor == 1 else models:
            text = _scored("networkkriging", {**inputs, "COVARIANCE": names}, truth)[1]
            yield f"{' + '.join(names)}, {10_000 * factor:,} reaches: {text}"


def reduced_rank(folder: Path) -> Iterator[str]:
    for factor in (1, 10):
        inputs, truth = kriging_job(
            folder, streets(10_000 * factor), 10_000 * factor, 100_000 * factor
        )
        text = _scored("reducedrankkriging", {**inputs, "KNOTS": 300}, truth)[1]
        yield f"Reduced rank, {10_000 * factor:,} edges and sites, {len(truth):,} targets: {text}"


def many_targets(folder: Path) -> Iterator[str]:
    """Every predicting algorithm, with 1,000 observations and 100,000 targets."""
    network = streets(10_000)
    inputs, _ = kriging_job(folder, network, 1000, 100_000)
    corners = np.linspace(network.xy.min(axis=0), network.xy.max(axis=0), 6)[:5]
    side = np.ptp(network.xy, axis=0) / 5
    squares = [
        box(x, y, x + side[0], y + side[1]).wkb for x in corners[:, 0] for y in corners[:, 1]
    ]
    saved = {"MODEL": str(folder / "model.json")}
    jobs: list[tuple[str, dict[str, Any]]] = [
        ("networkkriging", {}),
        ("networkkriging", {"FIELD": "high", "FAMILY": "binomial"}),
        ("networkkriging", {"NETWORK": None}),
        ("networkkriging", {"NETWORK": None, "COVARIANCE": ["euclidean"], "NEIGHBOURS": 24}),
        ("networkkriging", {"COVARIANCE": ["whittle_matern_1", "euclidean"], **saved}),
        ("predict", saved),
        ("simulate", saved),
        ("blockkriging", {**saved, "BLOCKS": write_layer(folder / "blocks.gpkg", squares)}),
        ("reducedrankkriging", {}),
        ("basisregression", {}),
        ("basisregression", {"BASIS": "eigenvector", "FIELD": "high", "FAMILY": "binomial"}),
        ("trendsurface", {}),
        *(("interpolate", {"METHOD": method}) for method in ("idw", "triangulation", "polynomial")),
    ]
    for name, options in jobs:
        timed = algorithm(name, {**inputs, **options})
        shown = {key: value for key, value in options.items() if key not in ("MODEL", "BLOCKS")}
        yield f"100,000 targets, {name} {shown}: {timed}; longest silence {timed.silence:.1f} s"


def answers(folder: Path) -> Iterator[str]:
    """Questions to the default model about 100,000 targets, beside its map of them. The models are
    of 300 places: one in three years, and one with a covariate.
    """
    network, random = streets(10_000), np.random.default_rng(0)
    xy, values = network.measured(100_300)
    x, year = random.normal(size=len(xy)), np.repeat([2018, 2019, 2020], 300)
    targets = write_points(folder / "targets.gpkg", xy[300:], x=x[300:], value=(values + x)[300:])
    saved = {
        "NETWORK": network.write(folder),
        "MODEL": str(folder / "m.json"),
        "OUTPUT": str(folder / "out.gpkg"),
    }
    asked = {
        "REPORT": str(folder / "r.html"),
        "THRESHOLD": float(np.median(values)),
        "TARGETS": targets,
    }
    in_years = np.tile(values[:300], 3) - (year == 2020) + random.normal(0, 0.3, 900)
    lengths = np.linalg.norm(np.subtract(*network.xy[network.ends.T]), axis=1)
    spacing = float(lengths.sum() / 95_000)
    fits = {
        "in years": (
            {
                "POINTS": write_points(
                    folder / "years.gpkg", np.tile(xy[:300], (3, 1)), value=in_years, year=year
                ),
                "TIME_FIELD": "year",
            },
            [
                ("predict", {"TARGETS": targets, "TIMES": "2020"}),
                ("change", {**asked, "FROM_TIME": "2019", "TO_TIME": "2020"}),
                ("predict", {"SPACING": spacing, "TIMES": "2020"}),
                (
                    "blockkriging",
                    {"SPACING": spacing, "TIMES": "2020", "THRESHOLD": asked["THRESHOLD"]},
                ),
            ],
        ),
        "with a covariate": (
            {
                "POINTS": write_points(
                    folder / "once.gpkg", xy[:300], value=(values + x)[:300], x=x[:300]
                ),
                "COVARIATES": ["x"],
            },
            [
                ("predict", {"TARGETS": targets}),
                ("change", {**asked, "SCENARIO": "x + 1"}),
                ("validate", {"POINTS": targets, "FIELD": "value", "REPORT": asked["REPORT"]}),
            ],
        ),
    }
    for title, (points, jobs) in fits.items():
        algorithm(
            "networkkriging", {**saved, **points, "FIELD": "value", "TARGETS": points["POINTS"]}
        )
        for name, options in jobs:
            where = "pieces" if "SPACING" in options else "points"
            yield f"{title}, {name} at {where}: {algorithm(name, {**saved, **options})}"


def checks(folder: Path) -> Iterator[str]:
    network = streets(18_000)
    xy, values = network.measured(50_000)
    inputs = {
        "NETWORK": network.write(folder),
        "OUTPUT": str(folder / "out.gpkg"),
        "REPORT": str(folder / "r.html"),
    }
    model = {"KERNEL": "gaussian", "RANGE": 500, "NUGGET": 0.1}
    few = write_points(folder / "few.gpkg", xy[:5000])
    yield f"pdcheck, 5,000 points: {algorithm('pdcheck', {**inputs, **model, 'POINTS': few})}"
    many = {"POINTS": write_points(folder / "many.gpkg", xy, value=values), "FIELD": "value"}
    yield f"variogram, 50,000 points: {algorithm('variogram', {**inputs, **many})}"


def nearest(folder: Path) -> Iterator[str]:
    """A fifth of the streets are one-way."""
    network, random = streets(100_000), np.random.default_rng(3)
    xy, count = network.measured(100_000)[0], len(network.ends)
    ways, speeds = random.choice([1, -1, *[0] * 8], count), random.choice([30, 50, 70], count)
    inputs = {
        "NETWORK": network.write(folder, oneway=ways, speed=speeds),
        "POINTS": write_points(folder / "points.gpkg", xy),
        "DIRECTION_FIELD": "oneway",
        "OUTPUT": str(folder / "out.gpkg"),
    }
    few = {"TARGETS": write_points(folder / "few.gpkg", xy[:50]), "SPEED_FIELD": "speed"}
    for title, options in {
        "the nearest 10": {"NEIGHBOURS": 10},
        "within 500 m": {"RADIUS": 500},
        "the quickest 3 of 50": {**few, "NEIGHBOURS": 3},
        "paths to the quickest of 50": {**few, "NEIGHBOURS": 1, "PATHS": str(folder / "p.gpkg")},
    }.items():
        timed = algorithm("distancematrix", {**inputs, **options})
        yield f"100,000 points, {title}: {timed}; longest silence {timed.silence:.1f} s"
