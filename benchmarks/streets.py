"""Street-like networks with many loops, and a known field on them. No NetKrig code is used."""

from __future__ import annotations

import struct
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from harness import ORIGIN, write_layer

BLOCK, NOISE = 100.0, 0.3
FACTORING = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "options": {"SymmetricMode": True},
}


@dataclass(frozen=True)
class Streets:
    xy: np.ndarray
    ends: np.ndarray

    def write(self, folder: Path, **columns: np.ndarray) -> str:
        shapes = (
            struct.pack("<BII4d", 1, 2, 2, *row)
            for row in self.xy[self.ends].reshape(-1, 4).tolist()
        )
        return write_layer(folder / f"streets{len(self.ends)}.gpkg", shapes, columns)

    def precision_parts(self, scale: float) -> tuple[sparse.csr_matrix, np.ndarray, np.ndarray]:
        """Whittle-Matérn of order 1, as `D' diag(conductance) D + diag(leak)`."""
        h = np.linalg.norm(np.subtract(*self.xy[self.ends.T]), axis=1) / scale
        rows = np.repeat(np.arange(len(h)), 2)
        differences = sparse.csr_matrix((np.tile([1.0, -1.0], len(h)), (rows, self.ends.ravel())))
        leak = np.bincount(self.ends.ravel(), np.repeat(np.tanh(h / 2) / 2, 2))
        return differences, 0.5 / np.sinh(h), leak + (np.bincount(self.ends.ravel()) == 1) / 2

    def precision(self, scale: float) -> sparse.csc_matrix:
        differences, conductance, leak = self.precision_parts(scale)
        return (
            differences.T @ sparse.diags(conductance) @ differences + sparse.diags(leak)
        ).tocsc()

    def seconds_to_factor(self) -> float:
        matrix, times = self.precision(1000.0), []
        for _ in range(3):
            start = time.perf_counter()
            splu(matrix, **FACTORING)
            times.append(time.perf_counter() - start)
        return min(times)

    def edges_measured(self, count: int) -> np.ndarray:
        """The edges that `measured` puts its points on."""
        return np.random.default_rng(1).integers(len(self.ends), size=count)

    def measured(self, count: int, scale: float = 1500.0) -> tuple[np.ndarray, np.ndarray]:
        """Random points on the streets, and the field there plus noise."""
        random = np.random.default_rng(1)
        edge, fraction = (
            random.integers(len(self.ends), size=count),
            random.uniform(0.01, 0.99, count),
        )
        start, end = self.xy[self.ends[edge].T]
        xy, edges = start + fraction[:, None] * (end - start), np.arange(len(self.ends))
        node = np.concatenate([*self.ends.T, len(self.xy) + np.arange(count)])
        on = np.concatenate([edges, edges, edge])
        order = np.lexsort((np.concatenate([0 * edges, 0 * edges + 1, fraction]), on))
        pairs = np.column_stack([node[order[:-1]], node[order[1:]]])[np.diff(on[order]) == 0]
        split = Streets(np.vstack([self.xy, xy]), pairs)
        differences, conductance, leak = split.precision_parts(scale)
        push = differences.T @ (np.sqrt(conductance) * random.normal(size=len(pairs)))
        push += np.sqrt(leak) * random.normal(size=len(leak))
        field = splu(split.precision(scale), **FACTORING).solve(push)[len(self.xy) :]
        return xy, 10 + field / field.std() + NOISE * random.normal(size=count)


def streets(edges: int) -> Streets:
    """A shaken grid with a seventh of its streets missing: the largest connected piece."""
    random, side = np.random.default_rng(0), round((edges / 2 / 0.86) ** 0.5) + 1
    node = np.arange(side * side).reshape(side, side)
    ends = np.vstack(
        [
            np.c_[node[:-1].ravel(), node[1:].ravel()],
            np.c_[node[:, :-1].ravel(), node[:, 1:].ravel()],
        ]
    )
    ends = ends[random.random(len(ends)) < 0.86]
    label = connected_components(
        sparse.coo_matrix((np.ones(len(ends)), ends.T), (node.size,) * 2), False
    )[1]
    used, ends = np.unique(
        ends[label[ends[:, 0]] == np.bincount(label).argmax()].ravel(), return_inverse=True
    )
    xy = (
        np.column_stack(np.divmod(used, side)) + random.uniform(-0.3, 0.3, (len(used), 2))
    ) * BLOCK
    return Streets((xy + ORIGIN).round(3), ends.reshape(-1, 2))


def write_points(path: Path, xy: np.ndarray, **columns: np.ndarray) -> str:
    return write_layer(path, (struct.pack("<BIdd", 1, 1, x, y) for x, y in xy.tolist()), columns)


def kriging_job(
    folder: Path, network: Streets, sites: int, targets: int, *, of: int = 0, scale: float = 1500.0
) -> tuple[dict, np.ndarray]:
    """The parameters of a run, and the true values at its targets. The sites may be the first `of`
    more.
    """
    xy, values = network.measured(max(sites, of) + targets, scale)
    return {
        "NETWORK": network.write(folder),
        "POINTS": write_points(
            folder / f"sites{sites}.gpkg",
            xy[:sites],
            value=values[:sites],
            high=values[:sites] > 10,
        ),
        "TARGETS": write_points(folder / f"targets{targets}.gpkg", xy[-targets:]),
        "FIELD": "value",
        "OUTPUT": str(folder / "out.gpkg"),
    }, values[-targets:]


def street_classes(network: Streets) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each edge's class, the number of its street in the grid, and whether that runs north."""
    start, end = np.round((network.xy[network.ends.T] - ORIGIN) / BLOCK).astype(int)
    runs_north = start[:, 0] == end[:, 0]
    number = np.where(runs_north, start[:, 0], start[:, 1])
    return (
        1 * (number % 3 == 0) + 1 * (number % 12 == 0) + 1 * (number % 48 == 0),
        number,
        runs_north,
    )


def roads_job(folder: Path, network: Streets, sites: int, targets: int) -> tuple[dict, np.ndarray]:
    """The same, with a class for each whole street of the grid."""
    xy, field = network.measured(sites + targets)
    edge, (kind, number, runs_north) = network.edges_measured(len(xy)), street_classes(network)
    own = np.random.default_rng(2).normal(size=(2, number.max() + 1))[1 * runs_north, number]
    values = (field - 4 + (3 * kind + own)[edge]) ** 2
    return {
        "NETWORK": network.write(folder, kind=kind),
        "POINTS": write_points(folder / "sites.gpkg", xy[:sites], value=values[:sites]),
        "TARGETS": write_points(folder / "targets.gpkg", xy[sites:]),
        "FIELD": "value",
        "CLASS_FIELD": "kind",
        "OUTPUT": str(folder / "out.gpkg"),
    }, values[sites:]
