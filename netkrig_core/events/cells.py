"""The short stretches that events are counted in, each of which has one rate."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from ..network.graph import Network
from ..network.lines import Lines
from ..network.pieces import cut_pieces, piece_counts, stretches
from ..network.sites import Sites
from ..support.arrays import (
    Floats,
    Indices,
    Mask,
    boundaries,
    expand,
    linked_groups,
    matches,
    positions,
)
from ..support.classes import round_step

_PER_EVENT, _FEWEST, _MOST = 3, 2000, 30_000  # cells, unless the edges alone are more
SHORTEST = 10.0  # m: about as well as an event's place is known
_LONGEST_BLOCK = 250.0  # m: on a longer line, an event at a junction is about the junction
_AT_A_JUNCTION = 1.0  # m, or the network's tolerance if that is more


def cells_for(events: Sites) -> Cells:
    """Short enough for most to be empty, so that counting loses little of the pattern. But where
    events are mostly recorded at junctions, they say nothing of where along a block they were.
    """
    network = events.lines
    wanted = np.clip(_PER_EVENT * len(events), _FEWEST, _MOST)
    longest = max(round_step(network.length.sum() / wanted), SHORTEST)
    if 2 * np.count_nonzero(_is_at_a_junction(events)) > len(events):
        block = 10 * np.ceil(np.quantile(network.chains.length, 0.95) / 10)
        longest = max(longest, min(float(block), _LONGEST_BLOCK))
    return Cells(network, longest)


def _is_at_a_junction(sites: Sites) -> Mask:
    network = sites.lines
    gap = np.minimum(sites.offset, network.length[sites.edge] - sites.offset)
    return (gap <= max(_AT_A_JUNCTION, network.tolerance)) | network.is_link[sites.edge]


class Cells:
    """Every edge in equal parts of at most `longest` metres. Links have none."""

    def __init__(self, network: Network, longest: float) -> None:
        self.network, self.longest, self.pieces = network, longest, cut_pieces(network, longest)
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

    def split(self, longest: float) -> tuple[Lines, Indices]:
        """Each in equal pieces of at most this many metres, and the cell that each piece is of."""
        counts = piece_counts(self.pieces.length, longest)
        cell, rank = expand(counts)
        edge, whole = self.sites.edge[cell], self.pieces.length[cell]
        start = self.sites.offset[cell] + whole * (rank / counts[cell] - 0.5)
        end, length = start + whole / counts[cell], self.network.length[edge]
        end = np.where(end > length * (1 - 1e-12), length, end)
        return stretches(self.network, edge, np.maximum(start, 0.0), end), cell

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
            _is_at_a_junction(sites), self.nearest_junction(sites.edge, sites.offset), -1
        )

    def nearest_junction(self, edge: Indices, offset: Floats) -> Indices:
        return self._junction[edge, 1 * (2 * offset > self.network.length[edge])]

    def arm_shares(self, exposure: Floats) -> csr_matrix:
        """Shape (junctions, cells). An arm with a tenth of another's traffic gets a tenth of its
        share: an equal one would make every side street look dangerous.
        """
        arm, junction = self._arms
        shares = exposure[arm] / np.maximum(np.bincount(junction, exposure[arm])[junction], 1e-300)
        return csr_matrix((shares, (junction, arm)), (self.network.junction_count, len(self)))

    def shares(self, events: Sites, exposure: Floats) -> csr_matrix:
        """Shape (events, cells). A row adds up to 1, or to 0 where there is no exposure."""
        junction, cell = self.junction_of(events), self.of(events)
        arms = self.arm_shares(exposure).tocoo()
        shared, entry = matches(junction, arms.row)
        alone = np.flatnonzero((junction < 0) & (exposure[cell] > 0))
        places = np.append(shared, alone), np.append(arms.col[entry], cell[alone])
        shares = np.append(arms.data[entry], np.ones(len(alone)))
        return csr_matrix((shares, places), (len(events), len(self)))

    @cached_property
    def _arms(self) -> tuple[Indices, Indices]:
        """The cell at each end of each edge, and its junction."""
        edge = np.flatnonzero(self._counts)
        last = self._first[edge] + self._counts[edge] - 1
        return np.column_stack([self._first[edge], last]).ravel(), self._junction[edge].ravel()
