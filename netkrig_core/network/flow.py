"""A network as streams: which edge drains into which, and each one's share of the flow."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, depth_first_order

from ..support.arrays import Floats, Indices, Mask, boundaries, follow, least_per_group
from ..support.errors import NetKrigError
from ..support.notes import Note, counted, warning
from .graph import Network
from .joining.problems import Problems, combine, problems_of
from .sites import Sites

_LEAST_SHARE = 1e-12


class Streams:
    """Lines run downstream, unless the network says otherwise.

    Only pieces with no split or loop are drainage trees; `require_trees` refuses the rest.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        degree = np.bincount(network.ends.ravel())[network.ends]
        # What an overshoot leaves past a confluence is no stream: it drains in, with no flow.
        self._is_stub = (network.length <= 2 * network.tolerance) & (degree.min(axis=1) == 1)
        self._is_stub &= degree.max(axis=1) > 2
        self._runs_back = np.where(self._is_stub, degree[:, 1] == 1, network.runs_upstream)
        self._top, self._bottom = np.where(self._runs_back, network.ends.T[::-1], network.ends.T)
        self.problems, self._is_tangled = self._inspect()
        edge = np.arange(len(network.ends))
        outflow = np.full(network.junction_count, -1)
        outflow[self._top[~self._is_tangled]] = edge[~self._is_tangled]
        is_outlet = outflow[self._bottom] < 0
        self._below = np.where(is_outlet, edge, outflow[self._bottom])
        self._rise = follow(self._below, network.length[self._below] * ~is_outlet)[1]
        self._first, self._last = self._catchments(is_outlet)
        share = self._log_shares()
        outlet, self._log_value = follow(self._below, share * ~is_outlet)
        self._log_value += share[outlet]

    def require_trees(self, sites: Sites) -> None:
        if self._is_tangled[sites.edge].any():
            problems = self.problems
            blocking = np.flatnonzero(problems.kind != "flow_sink")
            x, y = problems.xy[blocking[0]]
            raise NetKrigError(
                "Flow models need streams that only ever join, but the flow splits or loops at "
                f"{counted(len(blocking), 'place')}, such as ({x:.10g}, {y:.10g}): a braid, a "
                "second outlet, or a reach drawn backwards. 'Build and inspect network' marks them "
                "in PROBLEMS. Check that FLOW_REVERSED is on only if all lines run upstream; or "
                "use whittle_matern_1, which needs no direction."
            )

    @property
    def notes(self) -> list[Note]:
        texts = {
            "flow_split": "Places where the flow splits, as at a braid or a reversed reach",
            "flow_loop": "Loops that the flow runs round",
            "flow_sink": "Outlets where several streams end, so one may be drawn backwards",
        }
        counts = {text: self.problems.count(kind) for kind, text in texts.items()}
        return [warning(f"{text}: {count:,}.") for text, count in counts.items() if count]

    def height(self, sites: Sites) -> Floats:
        """The distance up from the outlet."""
        from_end = self._network.length[sites.edge] - sites.offset
        return self._rise[sites.edge] + np.where(
            self._runs_back[sites.edge], sites.offset, from_end
        )

    def connected(self, one: Indices, other: Indices) -> Mask:
        """Whether water flows from either edge to the other. The arrays broadcast."""
        a, b = self._first[one], self._first[other]
        return (a <= self._last[other]) & (b <= self._last[one])

    def weights(self, one: Indices, other: Indices) -> Floats:
        """`sqrt(smaller additive value / larger)` for flow-connected edges, and otherwise 0."""
        gap = np.abs(self._log_value[one] - self._log_value[other])
        return np.exp(-gap / 2) * self.connected(one, other)

    def _inspect(self) -> tuple[Problems, Mask]:
        network, count = self._network, self._network.junction_count
        outflows, inflows = (np.bincount(end, minlength=count) for end in (self._top, self._bottom))
        arcs = csr_matrix((np.ones(len(self._top)), (self._top, self._bottom)), (count, count))
        cycle = connected_components(arcs, connection="strong")[1]
        splits = np.flatnonzero(outflows[self._top] > 1)
        loops = np.flatnonzero(cycle[self._top] == cycle[self._bottom])
        sinks = np.flatnonzero(((outflows == 0) & (inflows > 1))[self._bottom] & ~self._is_stub)
        problems = combine(
            self._places("flow_split", splits, self._top, at_top=True),
            self._places("flow_loop", loops, cycle[self._top], at_top=True),
            self._places("flow_sink", sinks, self._bottom, at_top=False),
        )
        return problems, np.isin(network.component, network.component[np.append(splits, loops)])

    def _places(self, kind: str, edges: Indices, group: Indices, *, at_top: bool) -> Problems:
        network = self._network
        first, last = (edges[least_per_group(sign * edges, group[edges])] for sign in (1, -1))
        xy = network.xy_at(first, network.length[first] * (self._runs_back[first] == at_top))
        return problems_of(kind, xy, network.edges.feature[np.column_stack([first, last])])

    def _catchments(self, is_outlet: Mask) -> tuple[Indices, Indices]:
        """Numbers the edges so that all upstream of one lie between its first and last number."""
        count = len(is_outlet)
        edge, parent = np.arange(count), np.where(is_outlet, count, self._below)
        tree = csr_matrix((np.ones(count), (parent, edge)), (count + 1, count + 1))
        first = np.argsort(depth_first_order(tree, count, return_predecessors=False)[1:])
        youngest = np.arange(count + 1)
        latest = least_per_group(-first, parent)
        youngest[parent[latest]] = latest
        return first, first[follow(youngest[:count], np.zeros(count))[0]]

    def _log_shares(self) -> Floats:
        """Each edge's part of the inflow at its lower end: by flow, or by Shreve's order."""
        network = self._network
        if network.flow is None:
            is_source = (
                np.bincount(self._bottom, ~self._is_stub, network.junction_count)[self._top] == 0
            )
            sources = boundaries((is_source & ~self._is_stub)[np.argsort(self._first)])
            size = sources[self._last + 1] - sources[self._first]
        else:
            size = network.flow[network.edges.feature]
        size = np.where(self._is_stub, 0.0, size) + _LEAST_SHARE * max(size.max(), 1e-200)
        return np.log(size / np.bincount(self._bottom, size)[self._bottom])
