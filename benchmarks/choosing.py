"""`auto` on Alberta's raw lines: its time, and its error when it is fitted anew in each fold."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import netkrig_core as nk
from harness import algorithm
from support import reference


def choosing(folder: Path) -> Iterator[str]:
    inputs = {
        "NETWORK": reference.path("alberta/network.gpkg"),
        "POINTS": reference.path("alberta/sites.gpkg"),
        "FIELD": "non_motorised",
        "OUTPUT": str(folder / "out.gpkg"),
        "REPORT": str(folder / "report.html"),
    }
    for name in ("reducedrankkriging", "networkkriging"):
        timed = algorithm(name, inputs)
        yield f"Alberta, {name}: {timed}; leave-one-out RMSPE {timed.result['CV_RMSPE']:.4f}"


def outer_folds(folder: Path) -> Iterator[str]:
    sites, columns = reference.alberta_raw()
    values, fold = columns["non_motorised"], np.random.default_rng(0).permutation(len(sites)) % 10
    for name, components in (("auto", []), ("Euclidean spherical", [nk.Euclidean("spherical")])):
        errors, inside = np.empty((2, len(sites)))
        for held in (fold == number for number in range(10)):
            found = nk.fit(sites.take(~held), values[~held], *components).predict(sites.take(held))
            errors[held] = values[held] - found.pred
            inside[held] = (found.lower <= values[held]) & (values[held] <= found.upper)
        rmspe = np.sqrt(np.mean(errors**2))
        yield f"Alberta, ten outer folds, {name}: RMSPE {rmspe:.4f}, coverage {inside.mean():.3f}"
