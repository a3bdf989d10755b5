"""The cheapest way to direct a forest's edges, by dynamic programming."""

from __future__ import annotations

from dataclasses import dataclass
from math import inf

import numpy as np

from ...support.arrays import Floats, Indices, boundaries
from ...support.cancellation import checkpoint
from ..trees import Forest

# The least costs of some of a node's arms: with none flowing out; with one, as the only outflow;
# with one, as the first of several; and with several.
_Tally = tuple[float, float, float, float]
_EMPTY: _Tally = (0.0, inf, inf, inf)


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
        self._leaving, self._sole, self._several, self._sink, self._split = (
            column.tolist() for column in vars(costs).values()
        )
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
