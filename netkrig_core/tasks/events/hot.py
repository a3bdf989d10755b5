"""The stretches and junctions that are worth a visit."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...network.lines import Lines
from ...network.network import Network
from ...support.arrays import (
    AnyArray,
    Floats,
    Indices,
    Mask,
    least_per_group,
    linked_groups,
    normalised_rows,
    pair_keys,
    run_starts,
)
from ...support.frames import Rows, geo_frame, library
from ...support.labels import NAME_OF_NAMES, category_names
from ...support.sparse import CsrMatrix, diags
from .tally import Tally

FEWEST_OBSERVED = 3  # events, as in most agencies' definitions of a black spot
_MOST_NAMED = 3  # roads


@dataclass(frozen=True, eq=False)
class Screened:
    """Junctions or cells, each with its events in the whole record, in their weights.

    Args:
        expected: the posterior mean, which takes off the luck in what was `observed`.
        usual: the baseline that it is judged against.
        for_kind: what its class, covariates and exposure would lead one to expect.
        chance: that it is over the multiple of that baseline.
        at_risk: its exposure, times its km if it is a cell, and times the years.
        piled: the events that are in a pile.
        trend: its own, as columns; with no times there are none.
    """

    observed: Floats
    expected: Floats
    usual: Floats
    for_kind: Floats
    chance: Floats
    at_risk: Floats
    piled: Floats
    trend: dict[str, Floats]

    def grouped(self, members: CsrMatrix) -> Screened:
        """Shape (groups, rows). Probabilities and trends are means, by the expected events."""
        mean = normalised_rows(CsrMatrix(members @ diags(self.expected)))
        return Screened(
            observed=members @ self.observed,
            expected=members @ self.expected,
            usual=members @ self.usual,
            for_kind=members @ self.for_kind,
            chance=mean @ self.chance,
            at_risk=members @ self.at_risk,
            piled=members @ self.piled,
            trend={name: mean @ own for name, own in self.trend.items()},
        )

    def ranked(self, is_wanted: Mask, unit: float) -> Indices:
        """The rows that are wanted and have enough events of their own, by falling excess."""
        rows = np.flatnonzero(is_wanted & (self.observed > (FEWEST_OBSERVED - 1e-6) * unit))
        return rows[np.argsort((self.usual - self.expected)[rows], kind="stable")]


@dataclass(frozen=True, eq=False, repr=False)
class HotPlaces(Rows):
    """Worst first.

    Args:
        events: each one's figures.
        baseline: what `usual` is, in words.
        roads: shape (places, input lines): how much of each place is on each line.
    """

    is_ranked = True

    events: Screened
    baseline: str
    roads: CsrMatrix
    network: Network

    def __len__(self) -> int:
        return len(self.observed)

    @property
    def observed(self) -> Floats:
        return self.events.observed

    @property
    def expected(self) -> Floats:
        """The model's number of events, which another such period would bring."""
        return self.events.expected

    @property
    def usual(self) -> Floats:
        """The number at the `baseline`."""
        return self.events.usual

    @property
    def chance(self) -> Floats:
        """That the rate is over the multiple of the baseline."""
        return self.events.chance

    @property
    def feature(self) -> Indices:
        """The input line that each is on most."""
        roads = self.roads.tocoo()
        return roads.col[least_per_group(-roads.data, roads.row)].astype(np.intp)

    def names(
        self, columns: Sequence[Iterable[object]] | None = None, ids: Sequence[object] = ()
    ) -> list[str]:
        """Each one's roads, from the main one on, as in `High Street / A10`.

        Args:
            columns: of the input lines. The first that holds a line's name gives it. By default
                they are the network's own columns of names.
            ids: the lines', for places with no named road. By default they are rows.
        """
        if columns is None:
            columns = [own for name, own in self.network.tags.items() if NAME_OF_NAMES.search(name)]
        named, found = [category_names(own) for own in columns], []
        for row in range(len(self)):
            own, weights = self.roads[row], Counter[str]()
            for feature, weight in zip(own.indices, own.data):
                weights[next(filter(None, (names[feature] for names in named)), "")] += weight
            roads = [name for name, _ in weights.most_common() if name]
            if not roads:  # one line may run through several junctions, so it takes a few
                lines = own.indices[np.argsort(-own.data, kind="stable")]
                roads = [f"line {ids[line]}" if len(ids) else f"row {line}" for line in lines]
            found.append(" / ".join(roads[:_MOST_NAMED]))
        return found

    def further_columns(self) -> dict[str, AnyArray]:
        """The figures that are not attributes of their own."""
        own = self.events
        return {
            "baseline": np.full(len(self), self.baseline, object),
            "for_kind": own.for_kind,
            "over_kind": own.expected - own.for_kind,
            "unit_rate": own.expected / own.at_risk,
            **own.trend,
            "pile": own.piled,
        }

    def columns(self) -> dict[str, AnyArray]:
        return (
            super().columns() | {"roads": np.array(self.names(), object)} | self.further_columns()
        )

    def _frame(self, shapes: Any) -> Any:
        given = {name: column[self.feature] for name, column in self.network.attributes.items()}
        return geo_frame(given, {}, shapes, self.network.surface.crs)


@dataclass(frozen=True, eq=False, repr=False)
class HotStretches(HotPlaces):
    """Runs of cells along one route. `lines` are those cells, and `length` is in metres."""

    shown = ("length", "observed", "expected", "usual", "chance", "feature")

    length: Floats
    lines: Lines

    def _places(self) -> Any:
        several, lines = library("shapely.geometry").MultiLineString, self.lines
        parts = np.split(lines.xy, lines.starts[1:-1])
        owned = (np.flatnonzero(lines.feature == rank) for rank in range(len(self)))
        return self._frame([several([parts[part].tolist() for part in own]) for own in owned])


@dataclass(frozen=True, eq=False, repr=False)
class HotJunctions(HotPlaces):
    """`lower` and `upper` are the limits of the expected events."""

    shown = ("arms", "observed", "expected", "lower", "upper", "usual", "chance", "feature")

    xy: Floats
    arms: Indices
    lower: Floats
    upper: Floats

    @classmethod
    def none(cls, network: Network) -> HotJunctions:
        """A list with no junction in it."""
        empty = np.empty(0)
        return cls(
            events=Screened(empty, empty, empty, empty, empty, empty, empty, trend={}),
            baseline="",
            roads=CsrMatrix((0, network.edges.feature_count)),
            network=network,
            xy=np.empty((0, 2)),
            arms=np.empty(0, np.intp),
            lower=empty,
            upper=empty,
        )

    def _places(self) -> Any:
        return self._frame(library("geopandas").points_from_xy(*self.xy.T))


def stretches_of(tally: Tally, cells: Screened, is_in: Mask, baseline: str) -> HotStretches:
    """Joins the chosen rows of a tally. No stretch rests on one heavy event, which outweighs all
    that the model expects of it.
    """
    rows = np.flatnonzero(is_in)
    stretch = _joined(tally, rows)
    count = stretch.max(initial=-1) + 1
    members = CsrMatrix((np.ones(len(rows)), (stretch, rows)), (count, len(is_in)))
    found, heaviest = cells.grouped(members), np.zeros(count)
    np.maximum.at(heaviest, stretch, tally.heaviest[rows])
    members = members[found.ranked(heaviest <= found.expected, tally.unit)]
    rank, rows = members.nonzero()
    along = np.lexsort((tally.data.sites.take(rows).on_routes[1], rank))
    rank, rows = rank[along].astype(np.intp), rows[along]
    lines = tally.cells.pieces.lines.take(tally.mapped[rows])
    shape = members.shape[0], lines.feature_count
    return HotStretches(
        events=cells.grouped(members),
        baseline=baseline,
        roads=CsrMatrix((cells.expected[rows], (rank, lines.feature)), shape),
        network=tally.cells.network,
        length=1000 * (members @ tally.km),
        lines=replace(lines, feature=rank, feature_count=members.shape[0]),
    )


def _joined(tally: Tally, rows: Indices) -> Indices:
    """A number shared by the rows that follow each other on one route."""
    if not len(rows):
        return rows
    route, nodes = tally.data.sites.take(rows).on_routes[0], tally.cells.ends[tally.mapped[rows]]
    keys = pair_keys(np.repeat(route, 2), nodes.ravel(), nodes.max() + 1)
    order = np.argsort(keys)
    meets = np.flatnonzero(~run_starts(keys[order]))
    return linked_groups(len(rows), order[meets - 1] // 2, order[meets] // 2)
