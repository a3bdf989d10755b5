"""A quick, fixed job for every algorithm, for tests that concern them all."""

import numpy as np

from .layers import columns_of, coordinates, opened, run, wkt_layer

KRIGING = ["networkkriging", "reducedrankkriging", "basisregression"]
PREDICTING = [*KRIGING, "interpolate", "trendsurface"]
MEASURING = [*PREDICTING, "variogram"]
WITH_POINTS = [*MEASURING, "distancematrix", "pdcheck", "eventrate"]
FROM_A_MODEL = ["predict", "simulate", "blockkriging", "nextsites"]
WITH_LINES = [*WITH_POINTS, *FROM_A_MODEL, "buildnetwork", "networkmeasures"]
WITH_TARGETS = [*PREDICTING, "predict", "simulate"]

_OPTIONS = {
    "networkkriging": {"COVARIANCE": ["whittle_matern_1"]},
    "reducedrankkriging": {"KNOTS": 60, "FIXED": "reduced_rank.knot_range=50"},
    "basisregression": {"KNOTS": 60},
    "pdcheck": {"KERNELS": ["gaussian"], "RANGE": 300},
    "variogram": {"BREAKS": "0, 333, 777, 1111", "KERNELS": ["exponential"]},
    "nextsites": {"COUNT": 12},
    "graphcovariancefit": {"ESTIMATION": "map", "MODELS": ["car1"]},
}
_RESULTS = {
    "distancematrix": "distance",
    "variogram": "gamma",
    "nextsites": "remaining",
    "buildnetwork": "length",
    "networkmeasures": "route_length",
}


def district():
    ring = [(-9, -9), (510, -9), (510, 510), (-9, 510), (-9, -9)]
    return wkt_layer("Polygon", [f"Polygon(({coordinates(ring)}))"])


def job(algorithm, **inputs):
    return run(
        algorithm, **{"SPACING": 101, "BLOCKS": district(), **_OPTIONS.get(algorithm, {}), **inputs}
    )


def essence(algorithm, result):
    """The numbers that must not depend on how the input was stored."""
    if algorithm == "pdcheck":
        return [result["MIN_EIGENVALUE"]]
    found = np.array(columns_of(opened(result["OUTPUT"]))[_RESULTS.get(algorithm, "pred")], float)
    # Another CRS may cut a line into one more cell.
    summary = {"buildnetwork": np.sum, "networkmeasures": np.nanmax, "eventrate": np.median}
    return [summary[algorithm](found)] if algorithm in summary else found
