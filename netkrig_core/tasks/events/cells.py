"""The short stretches that events are counted in, each of which has one rate."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...data.placing.pieces import Pieces, cut_pieces, piece_counts, stretches
from ...data.sites import Sites, sites_at
from ...network.network import Network
from ...support.arrays import (
    Floats,
    Indices,
    Mask,
    boundaries,
    expand,
    linked_groups,
    matches,
    positions,
)
from ...support.round_numbers import round_step
from ...support.sparse import CsrMatrix

_PER_EVENT, _FEWEST, _MOST = 3, 2000, 30_000  # cells, unless the edges alone are more
SHORTEST = 10.0  # m: about as well as an event's place is known
_LONGEST_BLOCK = 250.0  # m: on a longer line, an event at a junction is about the junction
_REACHES = (1.0, 3.0, 6.0, 10.0, 15.0)  # m from a junction, within which an event is at it
_GATHERED = 0.1  # of the events, beyond those that would be so near by chance


def cells_for(events: Sites) -> Cells:
    """Short enough for most to be empty, so that counting loses little of the pattern. But where
    events are mostly recorded at junctions, they say nothing of where along a block they were.
    """
    network = events.lines
    wanted = np.clip(_PER_EVENT * len(events), _FEWEST, _MOST)
    longest = max(round_step(network.length.sum() / wanted), SHORTEST)
    reach = _reach_of_junctions(events)
    if 2 * np.count_nonzero(_is_at_a_junction(events, reach)) > len(events):
        block = 10 * np.ceil(np.quantile(network.chains.length, 0.95) / 10)
        longest = max(longest, min(float(block), _LONGEST_BLOCK))
    return Cells(network, longest, reach)


def _reach_of_junctions(events: Sites) -> float:
    """Farther where events gather about junctions, as those do that were placed by hand or GPS."""
    length = events.lines.length
    excess = [
        _is_at_a_junction(events, reach).mean() - np.minimum(2 * reach, length).sum() / length.sum()
        for reach in _REACHES
    ]
    best = int(np.argmax(excess))
    is_clear = excess[best] - excess[0] > max(_GATHERED, len(events) ** -0.5)
    return _REACHES[best if is_clear else 0]


def _is_at_a_junction(sites: Sites, reach: float) -> Mask:
    network = sites.lines
    gap = np.minimum(sites.offset, network.length[sites.edge] - sites.offset)
    return (gap <= reach) | network.is_link[sites.edge]


class Cells:
    """Every edge in equal parts of at most `longest` metres. Links have none."""

    def __init__(self, network: Network, longest: float, reach: float = _REACHES[0]) -> None:
        self.network, self.longest, self.reach = network, longest, reach
        self.pieces = cut_pieces(network, longest)
        self.sites, self.km = self.pieces.sites, self.pieces.length / 1000
        self._counts = np.bincount(self.sites.edge, minlength=len(network.ends))
        self._first = boundaries(self._counts)[:-1]
        links = network.ends[network.is_link]
        self._junction = linked_groups(network.junction_count, *links.T)[network.ends]

    def __len__(self) -> int:
        return len(self.km)

    @cached_property
    def ends(self) -> Indices:
        """Each one's two nodes. The junctions come first, and a joined gap is one junction."""
        edge, cell = self.sites.edge, positions(len(self))
        ends = self.network.junction_count + np.column_stack([cell - 1, cell])
        for side, is_end in enumerate(
            (cell == self._first[edge], cell == self._first[edge] + self._counts[edge] - 1)
        ):
            ends[is_end, side] = self._junction[edge[is_end], side]
        return np.unique(ends.ravel(), return_inverse=True)[1].reshape(-1, 2)

    @property
    def between_junctions(self) -> Floats:
        """The share of each that is beyond their reach."""
        half, length = self.pieces.length / 2, self.network.length[self.sites.edge]
        start, end = self.sites.offset - half, self.sites.offset + half
        inside = np.minimum(end, length - self.reach) - np.maximum(start, self.reach)
        return np.maximum(inside, 0.0) / (2 * half)

    def split(self, longest: float) -> Pieces:
        """Each in equal pieces of at most this many metres."""
        counts = piece_counts(self.pieces.length, longest)
        cell, rank = expand(counts)
        edge, whole = self.sites.edge[cell], self.pieces.length[cell]
        start = np.maximum(self.sites.offset[cell] + whole * (rank / counts[cell] - 0.5), 0.0)
        step, length = whole / counts[cell], self.network.length[edge]
        end = np.where(start + step > length * (1 - 1e-12), length, start + step)
        lines = stretches(self.network, edge, start, end)
        middles = sites_at(self.network, edge, start + step / 2)
        return Pieces(lines, middles, step, min(longest, self.longest))

    def overlaps(self, pieces: Pieces) -> CsrMatrix:
        """Shape (pieces, cells): the share of each piece that lies in each cell."""
        edge = pieces.sites.edge
        size = self.network.length[edge] / self._counts[edge]
        start, end = ((pieces.sites.offset + s * pieces.length / 2) / size for s in (-1, 1))
        low, high = (np.clip(x.astype(np.intp), 0, self._counts[edge] - 1) for x in (start, end))
        piece, rank = expand(high - low + 1)
        rank += low[piece]
        inside = np.minimum(end[piece], rank + 1) - np.maximum(start[piece], rank)
        shares = inside / (end - start)[piece]
        entries = shares * (shares > 1e-9), (piece, self._first[edge[piece]] + rank)
        return CsrMatrix(entries, (len(edge), len(self)))

    def of(self, sites: Sites) -> Indices:
        """The cell that each is in; for one on a link, a cell that the link joins."""
        counts, along = self._counts[sites.edge], sites.offset / self.network.length[sites.edge]
        cell = self._first[sites.edge] + np.minimum((along * counts).astype(np.intp), counts - 1)
        if (on_links := np.flatnonzero(counts == 0)).size:
            beside = np.zeros(self.network.junction_count, np.intp)
            arm, junction = self._arms
            beside[junction] = arm
            cell[on_links] = beside[self._junction[sites.edge[on_links], 0]]
        return cell

    def junction_of(self, sites: Sites) -> Indices:
        """The junction that each is at, or -1."""
        return np.where(
            _is_at_a_junction(sites, self.reach),
            self.nearest_junction(sites.edge, sites.offset),
            -1,
        )

    def nearest_junction(self, edge: Indices, offset: Floats) -> Indices:
        return self._junction[edge, 1 * (2 * offset > self.network.length[edge])]

    def arm_shares(self, exposure: Floats) -> CsrMatrix:
        """Shape (junctions, cells). An arm with a tenth of another's traffic gets a tenth of its
        share: an equal one would make every side street look dangerous.
        """
        arm, junction = self._arms
        shares = exposure[arm] / np.maximum(np.bincount(junction, exposure[arm])[junction], 1e-300)
        return CsrMatrix((shares, (junction, arm)), (self.network.junction_count, len(self)))

    def shares(self, events: Sites, exposure: Floats) -> CsrMatrix:
        """Shape (events, cells). A row adds up to 1, or to 0 where there is no exposure."""
        junction, cell = self.junction_of(events), self.of(events)
        arms = self.arm_shares(exposure).tocoo()
        shared, entry = matches(junction, arms.row)
        alone = np.flatnonzero((junction < 0) & (exposure[cell] > 0))
        places = np.append(shared, alone), np.append(arms.col[entry], cell[alone])
        shares = np.append(arms.data[entry], np.ones(len(alone)))
        return CsrMatrix((shares, places), (len(events), len(self)))

    @cached_property
    def _arms(self) -> tuple[Indices, Indices]:
        """The cell at each end of each edge, and its junction."""
        edge = np.flatnonzero(self._counts)
        last = self._first[edge] + self._counts[edge] - 1
        return np.column_stack([self._first[edge], last]).ravel(), self._junction[edge].ravel()
