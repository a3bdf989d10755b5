"""What users wait for: `auto` on real data, and how its time grows."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import cholesky

from harness import Timed, algorithm, read_columns
from streets import kriging_job, streets
from support import reference

RUNS = 3
SIZES = (100, 300, 1000, 3000, 10_000, 30_000)
REAL: dict[str, dict[str, Any]] = {
    "alberta": {"FIELD": "non_motorised", "CLASS_FIELD": "kind"},
    "ghent": {"FIELD": "no2", "CLASS_FIELD": "frc_omschrijving"},
    "paris": {"FIELD": "AADT", "CLASS_FIELD": "osm_type"},
    "waitaki": {"FIELD": "data_value", "FAMILY": "binomial", "FLOW_FIELD": "MeanFlowCumecs"},
    "siletz": {"FIELD": "density", "FAMILY": "poisson", "STREAMS": True},
}


def unit() -> float:
    """The median seconds of a Cholesky factorisation of order 2,000."""
    root, times = np.random.default_rng(0).normal(size=(2000, 2000)), []
    matrix = root @ root.T + 2000 * np.eye(2000)
    for _ in range(9):
        start = time.perf_counter()
        cholesky(matrix)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def _auto(folder: Path, inputs: dict[str, Any], runs: int, *, is_again: bool = False) -> str:
    """The median run, with the unit that was timed just after it. One that `is_again` follows a run
    on the same lines. Nothing of a field is kept, so that may as well be of the same field.
    """
    outputs = {"OUTPUT": str(folder / "out.gpkg"), "REPORT": str(folder / "report.html")}
    inputs = {**inputs, **outputs}
    found: list[tuple[Timed, float]] = [
        (algorithm("networkkriging", inputs, after=inputs if is_again else None), unit())
        for _ in range(runs)
    ]
    timed, own = sorted(found, key=lambda pair: pair[0].seconds / pair[1])[runs // 2]
    return (
        f"{timed}; {timed.seconds / own:.0f} units of {own:.3f} s; longest silence "
        f"{timed.silence:.1f} s; the bar is at most {timed.unevenness:.0%} off the clock"
    )


def waiting(folder: Path) -> Iterator[str]:
    for name, options in REAL.items():
        lines, sites = (str(reference.path(f"{name}/{n}.gpkg")) for n in ("network", "sites"))
        inputs = {"NETWORK": lines, "POINTS": sites, "TARGETS": sites if name == "paris" else None}
        yield f"{name}: {_auto(folder, {**inputs, **options}, RUNS)}"
        yield f"{name}, again: {_auto(folder, {**inputs, **options}, 1, is_again=True)}"


def growth(folder: Path) -> Iterator[str]:
    """One network, one field with a long range, and ever more of the same points."""
    network = streets(20_000)
    for size in SIZES:
        inputs, truth = kriging_job(folder, network, size, 5000, of=max(SIZES), scale=15_000.0)
        text = _auto(folder, inputs, 1)
        pred, lower, upper = np.array(read_columns(inputs["OUTPUT"], "pred", "lower", "upper"))
        error, inside = np.sqrt(np.mean((pred - truth) ** 2)), (lower <= truth) & (truth <= upper)
        yield f"{size:,} sites: {text}; RMSE {error:.3f}; coverage {inside.mean():.3f}"
