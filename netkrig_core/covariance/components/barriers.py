"""Barriers, such as dams, across which the values may step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...data.sites import Sites
from ...support.arrays import Floats, Indices, Mask, distinct_rows, linked_groups
from ...support.errors import NetKrigError, TooLargeError
from ...support.notes import Note, warning
from ...support.progress import Progress
from ..component import Component, FixedTerm, Structure, Term
from ..low_rank import LowRankField

MOST_BARRIERS = 2000


@dataclass(frozen=True)
class Barriers(Component):
    """A level for each part that the barriers divide the lines into. The levels on the two sides of
    a barrier differ by a normal step, whose variance is the sill.

    It is an intrinsic autoregression on the parts (Besag 1974), and on a river simply a sum of the
    steps that lie between two places. No other field is cut, so what flows downstream still does.

    Args:
        points: the barriers, located on the network.
    """

    name: ClassVar[str] = "barriers"
    needs: ClassVar[str] = "lines"
    is_shared: ClassVar[bool] = True
    points: Sites

    @property
    def structure(self) -> Structure:
        return Structure.LOW_RANK

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        if self.points.network is not self.network_of(sites):
            raise NetKrigError("The barriers were not located on the same network as the points.")
        if len(self.points) > MOST_BARRIERS:
            raise TooLargeError(
                f"{len(self.points):,} barriers are past the limit of {MOST_BARRIERS:,}. Keep the "
                "largest."
            )
        field = Steps(sites, Parts(self.points))
        term = FixedTerm(self, field, len(sites) * len(field.precision) ** 2.0)
        term.notes = tuple(field.notes)
        return term

    def describe(self) -> str:
        return "a random step at each barrier, as an intrinsic autoregression"


class Parts:
    """What the barriers divide a network into. `sides` are the two parts at each barrier."""

    def __init__(self, barriers: Sites) -> None:
        self.barriers, network = barriers, barriers.lines
        along = self._along(barriers)
        order = np.argsort(along, kind="stable")
        self._cuts, edge = along[order], barriers.edge[order]
        # An edge with k barriers has k + 1 stretches. The first and the last join its junctions.
        edges = np.arange(len(network.ends))
        first = edges + np.searchsorted(edge, edges, "left")
        last = edges + np.searchsorted(edge, edges, "right")
        count = len(edges) + len(edge)
        ends = count + network.ends.T.ravel()
        self._part = linked_groups(count + network.junction_count, np.append(first, last), ends)
        before = np.empty(len(edge), np.intp)
        before[order] = edge + np.arange(len(edge))
        self.sides = self._part[np.column_stack([before, before + 1])]
        self.count = int(self._part.max()) + 1

    def of(self, sites: Sites) -> Indices:
        return self._part[sites.edge + np.searchsorted(self._cuts, self._along(sites))]

    @staticmethod
    def _along(sites: Sites) -> Floats:
        """A key that orders places by their edge, and then along it."""
        return sites.edge + 0.5 * sites.offset / np.maximum(sites.lines.length[sites.edge], 1e-300)


class Steps(LowRankField):
    """Of each set of parts that barriers link, the one with the most sites is held at 0.

    `differences` turns the levels into each barrier's step, the way that its line is drawn.
    """

    def __init__(self, sites: Sites, parts: Parts) -> None:
        self.parts, (one, other) = parts, parts.sides.T
        observed = np.bincount(parts.of(sites), minlength=parts.count)
        linked = linked_groups(parts.count, one, other)
        by_sites = np.argsort(-observed, kind="stable")
        is_free = np.ones(parts.count, bool)
        is_free[by_sites[np.unique(linked[by_sites], return_index=True)[1]]] = False
        # The last column stands for all the parts that are held. It is left out of the basis.
        size = np.count_nonzero(is_free)
        self._column = np.where(is_free, np.cumsum(is_free) - 1, size)
        if not size:
            raise NetKrigError(
                "No barrier divides the lines: there is a way round each. Check that they lie on "
                "the right lines, or leave them out."
            )
        self.differences = self._indicators(other) - self._indicators(one)
        super().__init__(sites, self._rows, self.differences.T @ self.differences)

    def typical_variance(self) -> float:
        """At least one step's, however few sites lie beyond a barrier."""
        return max(float(self.factor.quadratic_forms(self.basis).mean()), 1.0)

    @property
    def upstream(self) -> Floats:
        """On streams, the sign that turns each difference into one of above less below; else 1."""
        barriers = self.parts.barriers
        if not barriers.lines.are_streams:
            return np.ones(len(barriers))
        return np.where(barriers.lines.streams.runs_back[barriers.edge], 1.0, -1.0)

    @property
    def is_informed(self) -> Mask:
        """Whether each barrier's step shows in the differences among the sites."""
        covariances = self.basis @ self.factor.solve(self.differences.T)
        piece = distinct_rows(self.sites.piece)
        return np.abs(covariances - covariances[piece[0][piece[1]]]).max(axis=0) > 1e-9

    @property
    def notes(self) -> list[Note]:
        (one, other), labels = self.parts.sides.T, self.parts.barriers.labels
        notes = []
        if (is_idle := one == other).any():
            text = f"Barriers that have a way round, and so no effect: {is_idle.sum():,}."
            notes.append(warning(text, labels[is_idle]))
        if not self.is_informed.any():
            text = (
                "No barrier has points on both sides, so the data cannot tell how much they "
                "matter. They only widen the intervals beyond them."
            )
            notes.append(warning(text))
        return notes

    def _rows(self, targets: Sites) -> Floats:
        return self._indicators(self.parts.of(targets))

    def _indicators(self, part: Indices) -> Floats:
        return 1.0 * (self._column[part, None] == np.arange(self._column.max()))

    def _cells(self, targets: Sites) -> Indices:
        return np.zeros(len(targets), np.intp)
