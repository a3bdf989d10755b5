"""Runs one peer on the CSV files in a folder, and prints its seconds and peak megabytes."""

from __future__ import annotations

import os
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np


def read(name: str) -> np.ndarray:
    return np.loadtxt(f"{name}.csv", delimiter=",", skiprows=1)


def pykrige() -> Callable[[], np.ndarray]:
    from pykrige import OrdinaryKriging

    def job() -> np.ndarray:
        settings = {"psill": 1.0, "range": 3 * 5000.0, "nugget": 0.1}  # its range is three of ours
        model = OrdinaryKriging(*read("sites").T, "exponential", settings)
        return np.column_stack(model.execute("points", *read("targets").T))

    return job


def networkx() -> Callable[[], np.ndarray]:
    import networkx as nx

    def job() -> np.ndarray:
        graph, sites = nx.Graph(), list(map(tuple, read("sites").tolist()))
        for x0, y0, x1, y1 in read("lines").tolist():
            graph.add_edge((x0, y0), (x1, y1), weight=float(np.hypot(x1 - x0, y1 - y0)))
        found = (nx.single_source_dijkstra_path_length(graph, site) for site in sites)
        return np.array([[row[site] for site in sites] for row in found])

    return job


def spaghetti() -> Callable[[], np.ndarray]:
    import geopandas
    import shapely
    import spaghetti as peer

    def job() -> np.ndarray:
        lines = geopandas.GeoDataFrame(
            geometry=shapely.linestrings(read("lines").reshape(-1, 2, 2))
        )
        network = peer.Network(lines, extractgraph=False, vertex_sig=14)
        network.snapobservations(
            geopandas.GeoDataFrame(geometry=shapely.points(read("sites"))), "sites"
        )
        return network.allneighbordistances("sites", fill_diagonal=0.0)

    return job


if __name__ == "__main__":
    os.chdir(sys.argv[2])
    work = {peer.__name__: peer for peer in (pykrige, networkx, spaghetti)}[sys.argv[1]]()
    start = time.perf_counter()
    np.savetxt("peer.csv", work(), "%.12g", ",")
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    print(time.perf_counter() - start, int(peak) / 1024)
