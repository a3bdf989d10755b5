"""NetKrig beside other software, on the same input, once the answers agree."""

from __future__ import annotations

import subprocess
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from harness import ORIGIN, Timed, algorithm, isolated, measure, read_columns, require
from streets import streets, write_points
from support import reference

HERE = Path(__file__).resolve().parent


def _peer(name: str, folder: Path, **tables: np.ndarray) -> Timed:
    for table, rows in tables.items():
        header = ",".join(["x", "y", "value", "more"][: rows.shape[1]])
        np.savetxt(folder / f"{table}.csv", rows, "%.17g", ",", header=header, comments="")
    command = [
        HERE.parent / ".venv-peers/bin/python",
        "-I",
        "-Wignore",
        HERE / "peers/python_peers.py",
        name,
    ]
    if name == "gstat":
        command = ["Rscript", HERE / "peers/gstat.R"]
    seconds, megabytes = map(float, subprocess.check_output([*command, folder]).split()[-2:])
    return Timed(np.loadtxt(folder / "peer.csv", delimiter=","), seconds, megabytes)


def _beside(job: str, ours: Timed, name: str, theirs: Timed) -> str:
    return f"{job}: {ours}; {name} {theirs}; {theirs.seconds / ours.seconds:.1f} times faster"


def _distances(network: str, points: str, folder: Path, *, is_again: bool = False) -> Timed:
    """The median of three processes."""
    inputs = {"NETWORK": network, "POINTS": points, "FORMAT": "square"}
    inputs["OUTPUT"] = str(folder / "d.gpkg")
    runs = [
        algorithm("distancematrix", inputs, after=inputs if is_again else None) for _ in range(3)
    ]
    timed = sorted(runs, key=lambda own: own.seconds)[1]
    names = read_columns(timed.result["OUTPUT"], "origin")[0]
    matrix = np.array(read_columns(timed.result["OUTPUT"], *names), float)
    return Timed(np.nan_to_num(matrix, nan=np.inf), timed.seconds, timed.megabytes)


def _qgis_graph(network: str, points: str) -> Timed:
    from qgis import analysis
    from qgis.core import QgsVectorLayer

    from headless import qgis_with_netkrig

    def job() -> np.ndarray:
        lines = QgsVectorLayer(network)
        both_ways = analysis.QgsVectorLayerDirector.DirectionBoth
        director = analysis.QgsVectorLayerDirector(lines, -1, "", "", "", both_ways)
        director.addStrategy(analysis.QgsNetworkDistanceStrategy())
        builder = analysis.QgsGraphBuilder(lines.crs(), True, 0.001)
        places = [feature.geometry().asPoint() for feature in QgsVectorLayer(points).getFeatures()]
        tied = director.makeGraph(builder, places)
        graph = builder.graph()
        vertices = [graph.findVertex(point) for point in tied]
        costs = (analysis.QgsGraphAnalyzer.dijkstra(graph, vertex, 0)[1] for vertex in vertices)
        return np.array([[row[vertex] for vertex in vertices] for row in costs])

    with qgis_with_netkrig():
        return measure(job)


def alberta_distances(folder: Path) -> Iterator[str]:
    inputs = reference.path("alberta/network.gpkg"), reference.path("alberta/sites.gpkg")
    ours, theirs = _distances(*inputs, folder), isolated(_qgis_graph, *inputs)
    # QGIS joins only shared vertices, so its paths can only be longer.
    both = np.isfinite(theirs.result) & (theirs.result > 1000)
    ratio = ours.result[both] / theirs.result[both]
    require(np.median(ratio) > 0.97 and ratio.max() < 1.005, "the paths differ from QGIS's")
    yield _beside("Alberta's distances", ours, "QgsGraphAnalyzer", theirs)
    yield _beside("Again", _distances(*inputs, folder, is_again=True), "QgsGraphAnalyzer", theirs)


def street_distances(folder: Path) -> Iterator[str]:
    for name, edges, count in (("networkx", 20_000, 1000), ("spaghetti", 3000, 300)):
        network = streets(edges)
        sites = np.random.default_rng(0).permutation(network.xy)[:count]
        ours = _distances(
            network.write(folder), write_points(folder / f"{name}.gpkg", sites), folder
        )
        theirs = _peer(name, folder, lines=network.xy[network.ends].reshape(-1, 4), sites=sites)
        require(
            np.allclose(ours.result, theirs.result, atol=1e-3), f"the paths differ from {name}'s"
        )
        yield _beside(
            f"Distances, {len(network.ends):,} edges, {count:,} points", ours, name, theirs
        )


def pykrige(folder: Path) -> Iterator[str]:
    yield from _ordinary_kriging(folder, "pykrige")


def gstat(folder: Path) -> Iterator[str]:
    yield from _ordinary_kriging(folder, "gstat")


def _ordinary_kriging(folder: Path, name: str) -> Iterator[str]:
    random = np.random.default_rng(0)
    xy, targets = (random.uniform(0, 50_000, (count, 2)) + ORIGIN for count in (2000, 50_000))
    values = np.sin(xy / 4000).sum(axis=1) + 0.3 * random.normal(size=len(xy))
    inputs = {
        "POINTS": write_points(folder / "sites.gpkg", xy, value=values),
        "TARGETS": write_points(folder / "targets.gpkg", targets),
        "FIELD": "value",
        "COVARIANCE": ["euclidean"],
        "FIXED": "euclidean.sill=1; euclidean.range=5000; nugget=0.1",
        "OUTPUT": str(folder / "out.gpkg"),
    }
    ours = algorithm("networkkriging", inputs, after=inputs)
    pred, se = np.array(read_columns(inputs["OUTPUT"], "pred", "se"))
    theirs = _peer(name, folder, sites=np.c_[xy, values], targets=targets)
    require(np.allclose(np.c_[pred, se**2], theirs.result, atol=1e-6), f"{name} differs")
    yield _beside("Ordinary kriging, 2,000 sites, 50,000 targets", ours, name, theirs)
