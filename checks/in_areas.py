"""The calibration of the graph covariance fit: its worlds, and what it states."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from shapely import wkb
from shapely.geometry import box

import netkrig_core as nk
from claims import LEVEL, Claim
from netkrig_core.support.levels import half_width
from netkrig_core.tasks.areas.polygons import Polygons
from support import reference

CLAIMS = [
    *(Claim(name, LEVEL, 0.03) for name in ("signal", "area mean", "holes", "filled")),
    *(Claim(name, LEVEL, 0.03) for name in ("nugget", "slope")),
    # Far pairs have no upper end, and equal weights lack the differences that intervals allow for.
    *(Claim(name, LEVEL, 0.05, may_exceed=True) for name in ("links", "pairs")),
    Claim("nugget size", 1.0, 0.1),
]
_HOLES = 0.05


@dataclass(frozen=True)
class Areas:
    """`side` is a grid's, or zero for North Carolina's counties. The `weights` are drawn from the
    paper's prior, or are all `equal`, or have a `barrier`.
    """

    side: int
    weights: str
    replicates: int
    nugget: float
    estimation: str
    runs: int
    levels: float = 0.0  # the variance of the areas' lasting levels

    @property
    def title(self) -> str:
        where = f"{self.side} by {self.side}" if self.side else "Carolina"
        levels = " levels" * bool(self.levels)
        return f"{where} {self.weights}{levels} {self.replicates}, areas, {self.estimation}"


SCENARIOS = [
    Areas(side, weights, replicates, nugget, estimation, runs // (1 if estimation == "map" else 6))
    for side, weights, replicates, nugget, runs in (
        (6, "equal", 10, 1.5, 120),
        (6, "prior", 10, 1.5, 120),
        (6, "prior", 60, 0.3, 80),
        (0, "prior", 36, 0.3, 48),
        (0, "barrier", 36, 0.1, 48),
    )
    for estimation in ("map", "mcmc")
]
SCENARIOS += [Areas(6, "prior", 20, 0.5, "map", 80, levels=1.0)]
SCENARIOS += [Areas(21, "prior", 20, 0.5, "map", 12)]


@cache
def _geography(side: int) -> tuple[np.ndarray, np.ndarray]:
    if side:
        shapes = [box(x, y, x + 1, y + 1) for x, y in np.ndindex(side, side)]
    else:
        shapes = [wkb.loads(blob) for blob in reference.read("areal/north_carolina.gpkg")[0]]
    polygons = Polygons([shape.wkb for shape in shapes])
    return polygons.centres(), polygons.neighbours("rook", 1e-6, nk.Progress()).pairs


def _distances(case: Areas, random: Any) -> np.ndarray:
    """Eq. 7, scaled so that neighbours' correlation is from 0.4 to 0.95."""
    centres, links = _geography(case.side)
    lengths = np.linalg.norm(np.subtract(*centres[links.T]), axis=1)
    is_across = np.not_equal(*(centres[links.T, 0] < np.median(centres[:, 0])))
    weights = np.zeros((len(centres), len(centres)))
    weights[tuple(links.T)] = {
        "prior": random.gamma(2 * np.median(lengths) / lengths),
        "equal": 1.0,
        "barrier": np.where(is_across, 0.05, 1.0),
    }[case.weights]
    weights += weights.T
    rows = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    distances = cdist(rows, rows)
    return distances * 0.25 * 4 ** random.random() / np.median(distances[tuple(links.T)])


def one_run(case: Areas, seed: int) -> tuple[np.ndarray, list[bool]]:
    """As `claims.one_run`. One more replicate is drawn, to be filled from half of its values."""
    random = np.random.default_rng([seed, *case.title.encode()])
    (centres, links), distances = _geography(case.side), _distances(case, random)
    h, shape = 5**0.5 * distances, (case.replicates + 1, len(centres))
    values, vectors = np.linalg.eigh((1 + h + h * h / 3) * np.exp(-h))
    x = random.normal(size=shape)
    signal = random.normal(size=shape) @ (vectors * np.sqrt(values.clip(0))).T + 0.5 * x
    signal += random.normal(size=(shape[0], 1)) + case.levels**0.5 * random.normal(size=shape[1])
    measured = signal + case.nugget**0.5 * random.normal(size=shape)
    is_hole, is_asked = random.random(shape)[1:] < _HOLES, random.random(shape[1]) < 0.5
    study = nk.fit_areas(
        np.where(is_hole, np.nan, measured[1:]),
        centres,
        links=links,
        covariates={"x": x[1:]},
        estimation=case.estimation,
        seed=seed,
    )
    found, z, apart = study.summary, half_width(LEVEL), np.triu_indices(shape[1], 1)
    filled = study.model.predict(np.where(is_asked, np.nan, measured[0]), {"x": x[0]})
    errors, nugget = found.signal - signal[1:], found.variances.value[1]
    of_new = np.abs(found.signal - measured[1:]) <= z * np.sqrt(found.signal_se**2 + nugget)
    covered = [
        np.abs(errors) <= z * found.signal_se,
        np.abs(errors.mean(axis=0)) <= z * found.mean_se,
        of_new[is_hole],
        _inside(measured[0], filled)[is_asked],
        _inside(case.nugget, found.variances)[1],
        _inside(0.5, found.coefficients)[1],
        _inside(study.graph.on_links(distances), found.links.distance),
        _inside(distances, found.distances)[apart],
    ]
    sums = [*((np.mean(hits), 1) for hits in covered), (nugget, case.nugget)]
    of_distances = ("links", "pairs") * any("run narrow" in note.text for note in study.notes)
    return np.array(sums, float), [
        not study.fit.converged or c.name in of_distances for c in CLAIMS
    ]


def _inside(truth: Any, found: Any) -> np.ndarray:
    return (found.lower <= truth) & (truth <= found.upper)
