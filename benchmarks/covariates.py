"""What many covariates cost, and what a secondary variable gives on real data."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

import netkrig_core as nk
from harness import isolated
from netkrig_core.data.sites import sites_at
from support import reference
from support.networks import lattice

SITES, COVARIATES = 1000, 200


def many_covariates(folder: Path) -> Iterator[str]:
    """The fit, and a prediction at as many targets. Ten of the covariates matter."""
    network, random = nk.build_network(lattice(25)), np.random.default_rng(0)
    edge = random.integers(len(network.length), size=2 * SITES)
    places = sites_at(network, edge, network.length[edge] * random.random(2 * SITES))
    apart, columns = cdist(places.xy, places.xy), random.normal(size=(COVARIATES, 2 * SITES))
    matrix = 0.7 * np.exp(-8 * apart / apart.max()) + 0.3 * np.eye(2 * SITES)
    values = (
        20
        + np.linalg.cholesky(matrix) @ random.normal(size=2 * SITES)
        + columns[:10].sum(axis=0) / 3
    )
    for count in (0, COVARIATES):
        own, theirs = ({f"x{n}": half[n] for n in range(count)} for half in np.hsplit(columns, 2))
        start = time.perf_counter()
        model = nk.fit(places.take(slice(SITES)), values[:SITES], covariates=own)
        error = np.std(model.predict(places.take(slice(SITES, None)), theirs).pred - values[SITES:])
        yield f"{count} covariates: {time.perf_counter() - start:.1f} s; error {error:.3f}"


def secondary_variable(folder: Path) -> Iterator[str]:
    """Toronto's five folds. In each, bicycles are known at a quarter of the other places, and
    pedestrians at all of them. Each quarter has its turn.
    """
    yield from isolated(_bicycles)


def _bicycles() -> list[str]:
    from headless import qgis_with_netkrig

    with qgis_with_netkrig():
        return _bicycles_in_qgis()


def _bicycles_in_qgis() -> list[str]:
    import processing
    from qgis.core import QgsFeatureRequest, QgsVectorLayer

    sites = QgsVectorLayer(str(reference.path("toronto/sites.gpkg")))
    ids, fold = np.array(
        [(row["fid"], row["fold"]) for row in reference.rows("toronto/folds.csv")], int
    ).T
    quarter, errors = np.random.default_rng(0).permutation(len(ids)) % 4, {False: [], True: []}
    inputs = {"NETWORK": str(reference.path("toronto/network.gpkg")), "FIELD": "total_bike"}
    inputs.update(CLASS_FIELD="class", OUTPUT="memory:")

    def part(rows: np.ndarray) -> QgsVectorLayer:
        return sites.materialize(QgsFeatureRequest().setFilterFids(ids[rows].tolist()))

    for number, turn in np.ndindex(5, 4):
        is_held = fold == number + 1
        given = {**inputs, "POINTS": part(~is_held & (quarter == turn)), "TARGETS": part(is_held)}
        secondary = {"SECONDARY_POINTS": part(~is_held), "SECONDARY_FIELDS": ["total_pedestrian"]}
        for is_helped, own in errors.items():
            output = processing.run(
                "netkrig:networkkriging", given | (secondary if is_helped else {})
            )
            own += [f["pred"] - f["total_bike"] for f in output["OUTPUT"].getFeatures()]
    alone, helped = (np.sqrt(np.mean(np.square(own))) for own in errors.values())
    return [f"RMSE {alone:.1f} alone, and {helped:.1f} with pedestrians: {helped / alone - 1:+.1%}"]
