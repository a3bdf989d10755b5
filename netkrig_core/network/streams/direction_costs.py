"""What the lines say about their direction, as costs in log odds, and the cheapest way to direct
a forest's edges, by dynamic programming.

Each braid is taken as one node, so that the other runs make a forest.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy.spatial.distance import cdist

from ...support.arrays import (
    Floats,
    Indices,
    Mask,
    boundaries,
    diagonal_of,
    linked_groups,
    positions,
    totals_by,
)
from ...support.cancellation import checkpoint
from ..graph import Graph
from ..trees import Forest, in_loops, spanning_forest
from .runs import Runs

# The least costs of some of a node's arms: with none flowing out; with one, as the only outflow;
# with one, as the first of several; and with several.
_Tally = tuple[float, float, float, float]
_EMPTY: _Tally = (0.0, inf, inf, inf)
_SECOND_OUTLET = 4.0  # as rare as a line drawn backwards in a careful layer
_DIVIDE = 8.0  # streams that start together, and part for good
_MEETING = 2.0  # streams that end together, at a sharp angle; head on, three times this
_ANGLE = 2.0  # for each unit of the cosine between the two inflows
_ACROSS_A_BRAID = 2.0  # for sizes there, which may fall at a split
_FALL = 5.0
_FAR_FROM_A_MARK = 20.0
_FORBIDDEN = 1e3
_CARELESS = 0.1  # of the junctions: a clue that fails at more is no clue
_ALL_AT_ONCE = 0.9  # of its runs' cost is spared, where a whole branch was drawn backwards


@dataclass(frozen=True)
class Costs:
    """An edge's ends are its arms, `2 * edge + side`. A node with no outflow costs `sink`; with
    one, that arm's `sole`; and with several, `split` plus each one's `among_several`.
    """

    leaving: Floats  # for each arm: of the edge flowing away from this end
    sole: Floats
    among_several: Floats
    sink: Floats
    split: Floats


class Cheapest:
    """`total` is the least cost of all, and `leanings` says by how much each edge is decided."""

    def __init__(self, node: Indices, forest: Forest, costs: Costs) -> None:
        count, arm = len(forest.parent), np.arange(len(node))
        is_upward = forest.parent[node] == node[arm ^ 1]
        self._arms = np.lexsort((is_upward, node)).tolist()  # the parent's comes last
        self._first = boundaries(np.bincount(node, minlength=count)).tolist()
        self._order, self._is_root = forest.order.tolist(), forest.parent == np.arange(count)
        self._leaving, self._sole = costs.leaving.tolist(), costs.sole.tolist()
        self._several, self._sink = costs.among_several.tolist(), costs.sink.tolist()
        self._split = costs.split.tolist()
        # What the edge and all beyond it cost, if the arm flows out or in.
        self._outward, self._inward, self.total = [0.0] * len(node), [0.0] * len(node), 0.0
        for step, (here, is_root) in enumerate(
            zip(self._order[::-1], self._is_root[forest.order[::-1]].tolist())
        ):
            arms, tally = self._arms[self._first[here] : self._first[here + 1]], _EMPTY
            for own in arms if is_root else arms[:-1]:
                tally = self._with_arm(tally, own)
            if is_root:
                self.total += min(
                    tally[0] + self._sink[here], tally[1], tally[3] + self._split[here]
                )
            else:
                self._pass_on(here, arms[-1], tally)
            if not step % 10_000:
                checkpoint()

    def leanings(self) -> Floats:
        """The least cost with each edge turned, less the least with it as it is."""
        for step, here in enumerate(self._order):
            arms, before, after = (
                self._arms[self._first[here] : self._first[here + 1]],
                [_EMPTY],
                _EMPTY,
            )
            for own in arms[:-1]:
                before.append(self._with_arm(before[-1], own))
            for own, earlier in zip(arms[::-1], before[::-1]):
                self._pass_on(here, own, _together(earlier, after))
                after = self._with_arm(after, own)
            if not step % 10_000:
                checkpoint()
        outward, inward, leaving = map(np.array, (self._outward, self._inward, self._leaving))
        whole = outward + inward.reshape(-1, 2)[:, ::-1].ravel() - leaving
        return whole[1::2] - whole[::2]

    def _with_arm(self, tally: _Tally, arm: int) -> _Tally:
        none, sole, first, several = tally
        outward, inward = self._outward[arm], self._inward[arm]
        shared = outward + self._several[arm]
        return (
            none + inward,
            min(sole + inward, none + outward + self._sole[arm]),
            min(first + inward, none + shared),
            min(several + min(inward, shared), first + shared),
        )

    def _pass_on(self, here: int, arm: int, others: _Tally) -> None:
        none, sole, first, several = others
        shared = min(first, several) + self._several[arm] + self._split[here]
        self._inward[arm ^ 1] = self._leaving[arm] + min(none + self._sole[arm], shared)
        kept = min(none + self._sink[here], sole, several + self._split[here])
        self._outward[arm ^ 1] = self._leaving[arm ^ 1] + kept


def _together(a: _Tally, b: _Tally) -> _Tally:
    return (
        a[0] + b[0],
        min(a[1] + b[0], a[0] + b[1]),
        min(a[2] + b[0], a[0] + b[2]),
        min(a[3] + min(b[0], b[2], b[3]), a[2] + min(b[2], b[3]), a[0] + b[3]),
    )


class DirectionCosts:
    """`open_runs` are those in no braid, and `node` has the node of each of their arms. `lean` is
    what heights and sizes say for every run being drawn downstream.
    """

    def __init__(self, network: Graph, runs: Runs, marked: Indices) -> None:
        self._runs, self.is_braided = runs, in_loops(runs.ends, runs.knot_count)
        self.node_of_knot = linked_groups(runs.knot_count, *runs.ends[self.is_braided].T)
        self._count, self.open_runs = (
            int(self.node_of_knot.max()) + 1,
            np.flatnonzero(~self.is_braided),
        )
        self._arms = (2 * self.open_runs[:, None] + positions(2)).ravel()
        self.node = self.node_of_knot[runs.ends.ravel()[self._arms]]
        self.forest = spanning_forest(self.node.reshape(-1, 2), self._count)
        self._degree = np.bincount(self.node, minlength=self._count)
        self._is_braid = np.zeros(self._count, bool)
        self._is_braid[self.node_of_knot[runs.ends[self.is_braided]]] = True
        self._piece = linked_groups(self._count, *self.node.reshape(-1, 2).T)
        self.behind, self._share_behind = self._lengths_behind()
        sizes = np.ones(2 * len(runs))
        if network.flow is not None:
            sizes = network.flow[network.edges.feature[runs.tip_edges]]
        self._size = sizes[self._arms]
        self._trust, self._slack = (0.0, 0.0) if network.flow is None else self._trust_in_sizes()
        self.lean = (
            self._against(sizes[::2], sizes[1::2]) - self._against(sizes[1::2], sizes[::2])
        ) / 2
        largest = np.zeros(runs.knot_count)
        np.maximum.at(largest, runs.ends.ravel(), sizes)
        growth = np.sign(np.diff(largest[runs.ends]).ravel()) * min(self._trust, _ACROSS_A_BRAID)
        self.lean = np.where(self.is_braided, growth, self.lean)
        if network.falls is not None:
            self.lean += self._lean_of_falls(runs.sums(network.falls))
        self._of_nodes = self._node_costs(self.node_of_knot[marked])

    def costs(self, backwards: float) -> Costs:
        """If this share of the lines is drawn upstream. A careful layer's slips come in strings and
        whole branches, and so cost less than their lines would one by one.
        """
        runs, chosen = self._runs, self.open_runs
        is_careful = min(backwards, 1 - backwards) < _CARELESS
        lines = runs.line_count[chosen, None] ** (0.5 if is_careful else 1.0)
        drawn = -np.log([1 - backwards, backwards]) * lines
        against = np.maximum(np.outer(self.lean[chosen], [-1, 1]), 0.0)
        # An exact tie goes to the south, and so not by the order of the lines.
        ties = 1e-4 * (runs.tips[self._arms ^ 1] @ [0.1, 1.0]) / (diagonal_of(runs.tips) + 1)
        sole, *others = self._of_nodes
        if is_careful:
            turning = (drawn - drawn.min(axis=1, keepdims=True)).ravel()
            is_inflow = turning > 0
            is_fan = (self._sum(is_inflow) == 1) & (self._degree > 2)
            spared = self._sum(turning[positions(len(turning)) ^ 1])
            sole = sole - _ALL_AT_ONCE * is_inflow * (is_fan * spared)[self.node]
        return Costs((drawn + against).ravel() + ties, sole, *others)

    def _node_costs(self, marked: Indices) -> tuple[Floats, Floats, Floats, Floats]:
        node, degree, size = self.node, self._degree, self._size
        heading = self._runs.headings[self._arms] * ~self._is_braid[node, None]
        resultant = totals_by(node, heading, self._count)
        opposed = np.einsum("ij,ij->i", heading, heading - resultant[node])
        crooked = _ANGLE * (self._most(opposed)[node] - opposed)
        largest = self._most(size)[node]
        sole = crooked + self._against(size, largest)

        # Where a river forks, all its arms shrink, or all carry on the whole catchment.
        is_middling = (size < largest) & (size > -self._most(-size)[node])
        fork = _SECOND_OUTLET - np.log(self._share_behind) + crooked + self._trust * is_middling
        is_three = (degree == 3) & ~self._is_braid
        several = np.where(is_three[node], 2 * _DIVIDE - fork, _SECOND_OUTLET)
        split = np.where(is_three, self._sum(fork) - 4 * _DIVIDE, -_SECOND_OUTLET)
        split[(degree == 2) & ~self._is_braid] = _DIVIDE - 2 * _SECOND_OUTLET

        head_on = np.where(degree == 2, 4 - (resultant**2).sum(axis=1), 3.0)
        sink = _MEETING * np.where(self._is_braid, 1.0, (degree > 1) * (1 + head_on / 2))
        others = self._sum(size / np.maximum(largest, 1e-300)) - 1
        sink += self._trust / 2 * ((others > 0.75) & (others < 1.02))  # the sizes add up
        sink[self.node_of_knot[self._runs.has_scrap]] = 0.0

        return self._with_marks(marked, sole, several, sink, split)

    def _with_marks(
        self, marked: Indices, sole: Floats, several: Floats, sink: Floats, split: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """A mark on a free end is an order. One within the river may be a lake, or only the lowest
        gauge, and so makes outlets the likelier the nearer they are.
        """
        runs, piece = self._runs, self._piece
        is_mouth = np.isin(positions(self._count), marked) & (self._degree == 1) & ~self._is_braid
        sink = sink + _FORBIDDEN * np.isin(piece, piece[is_mouth])
        xy = np.empty((self._count, 2))
        xy[self.node_of_knot[runs.ends.ravel()]] = runs.tips
        for number in np.setdiff1d(piece[marked], piece[is_mouth]):
            own = piece == number
            apart = cdist(xy[own], xy[marked[piece[marked] == number]]).min(axis=1)
            sink[own] += _FAR_FROM_A_MARK * apart / (apart.max() + 1e-9)
        sink[marked] = 0.0
        return sole + _FORBIDDEN * is_mouth[self.node], several, sink, split

    def _lengths_behind(self) -> tuple[Floats, Floats]:
        """For each arm, the length of all that is reached through it, and its piece's share."""
        runs, far = self._runs, self.node[positions(len(self.node)) ^ 1]
        own = np.bincount(self.node_of_knot[runs.ends.ravel()], np.repeat(runs.length / 2, 2))
        under, whole = self.forest.sums(own), np.bincount(self._piece, own)[self._piece[far]]
        half = runs.length[self._arms // 2] / 2
        behind = np.where(
            self.forest.parent[far] == self.node, under[far], whole - under[self.node]
        )
        behind = np.maximum(behind, half) + half
        return behind, behind / whole

    def _trust_in_sizes(self) -> tuple[float, float]:
        """A size that grows downstream peaks once in each piece. An id peaks all over, and so
        earns no trust. Discharge peaks here and there, and so is given slack.
        """
        node, size = self.node, self._size
        is_largest, is_free = size == self._most(size)[node], self._degree[node] == 1
        is_alone = self._sum(is_largest)[node] == 1
        is_larger = (size > -self._most(-size)[node]) & is_free[positions(len(node)) ^ 1]
        is_peak = is_largest & (is_alone | is_larger)
        peaks = max(np.count_nonzero(is_peak[::2] & is_peak[1::2]) - (self._piece.max() + 1), 0)
        junctions = max(np.count_nonzero(self._degree > 1), 1)
        if peaks > max(1, _CARELESS * junctions):
            return 0.0, 0.0
        return float(min(8.0, 3 + np.log1p(junctions / (peaks + 1)))), 2 * peaks / junctions

    def _against(self, below: Floats, above: Floats) -> Floats:
        """The cost of one size following another. A size of 0 may be one that is not known."""
        fall = np.maximum(1 - below / np.maximum(above, 1e-300), 0.0) * (below > 0)
        return self._trust * fall / (fall + self._slack + 1e-12)

    def _lean_of_falls(self, falls: Floats) -> Floats:
        """True heights leave few junctions in pits or on peaks. Slight falls say little."""
        rises = np.outer(np.sign(falls[self.open_runs]), [-1, 1]).ravel()
        is_junction = self._degree > 2
        odd = np.count_nonzero((np.abs(self._sum(rises)) == self._degree) & is_junction)
        if not falls.any() or odd > max(1, _CARELESS * is_junction.sum()):
            return np.zeros(len(falls))
        return _FALL * falls / (np.abs(falls) + np.median(np.abs(falls[falls != 0])) / 10)

    def _sum(self, of_arms: Floats | Mask) -> Floats:
        return np.bincount(self.node, of_arms, self._count)

    def _most(self, of_arms: Floats) -> Floats:
        most = np.full(self._count, -np.inf)
        np.maximum.at(most, self.node, of_arms)
        return most
