"""Areas as the nodes of a graph, and the borders along which its links are drawn."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from ...data.placing.locating import locate
from ...data.sites import Sites
from ...network.lines import Lines, as_lines
from ...support.arrays import AnyArray, Floats, Indices, linked_groups
from ...support.errors import NetKrigError
from ...support.notes import Note, counted, warning

_STROKE = 0.2  # of a link's length, to each side


@dataclass(frozen=True, eq=False)
class AreaGraph:
    """`links` has one row (i, j), with i < j, for each pair of neighbours."""

    centres: Sites
    links: Indices

    def __len__(self) -> int:
        return len(self.centres)

    @cached_property
    def group(self) -> Indices:
        return linked_groups(len(self), *self.links.T)

    @property
    def has_places(self) -> bool:
        """Without geography, all centres are at zero."""
        return self.centres.has_places

    @cached_property
    def link_metres(self) -> Floats:
        metres = np.linalg.norm(np.subtract(*self.centres.space[self.links.T]), axis=1)
        return metres if self.has_places else metres * np.nan

    @cached_property
    def relative_lengths(self) -> Floats:
        """In median links, so that no prior depends on the unit of length."""
        return self.link_metres / self._unit if self.has_places else np.ones(len(self.links))

    @cached_property
    def distances(self) -> Floats:
        """Between centres, in the same unit."""
        return cdist(self.centres.space, self.centres.space) / self._unit

    @property
    def _unit(self) -> float:
        unit = float(np.median(self.link_metres))
        if not unit > 0:
            raise NetKrigError("Most linked areas have the same centre. Check their geometry.")
        return unit

    def on_links(self, matrix: AnyArray) -> AnyArray:
        return matrix[self.links[:, 0], self.links[:, 1]]

    def as_matrix(self, per_link: Floats) -> Floats:
        matrix = np.zeros((len(self), len(self)))
        first, second = self.links.T
        matrix[first, second] = matrix[second, first] = per_link
        return matrix

    @property
    def notes(self) -> list[Note]:
        names, sizes = self.centres.labels, np.bincount(self.group)
        notes = [Note(f"{counted(len(self), 'area')} have {counted(len(self.links), 'link')}.")]
        islands = sizes[self.group] == 1
        if islands.any():
            text = (
                "Some areas have no neighbour, so they are predicted from the overall level alone"
            )
            notes.append(warning(f"{text}: {islands.sum()}.", names[islands]))
        if np.count_nonzero(sizes > 1) > 1:
            text = (
                f"The areas form {np.count_nonzero(sizes > 1)} disconnected groups, with no "
                "intrinsic distance between them. Those outside the largest are listed."
            )
            notes.append(warning(text, names[~islands & (self.group != sizes.argmax())]))
        return notes


def placeless(labels: Iterable[object]) -> Sites:
    """Sites with these labels and no coordinates, for a graph with no map."""
    names = list(labels)
    return locate(np.zeros((len(names), 2)), labels=names)


def area_graph(centres: Sites, pairs: Indices) -> AreaGraph:
    """Pairs may repeat, and come in either order."""
    links = np.unique(np.sort(np.reshape(pairs, (-1, 2)).astype(np.intp)), axis=0)
    links = links[links[:, 0] != links[:, 1]]
    if len(links) < 2:
        raise NetKrigError(
            f"The areas have {counted(len(links), 'link')}, and the model needs at least two. "
            "Raise TOLERANCE if they do not quite touch, or give a table of links."
        )
    return AreaGraph(centres, links)


def border_lines(graph: AreaGraph, shared: Sequence[Sequence[Floats]] | None) -> Lines:
    """Each link's parts. One whose areas do not touch gets a stroke across its middle."""
    start, end = graph.centres.xy[graph.links.T]
    across = _STROKE * (end - start)[:, ::-1] * (1, -1)
    strokes = np.stack([(start + end) / 2 - across, (start + end) / 2 + across], axis=1)
    parts = [own or [stroke] for own, stroke in zip(shared or [[]] * len(start), strokes)]
    owner = np.repeat(np.arange(len(parts)), [len(own) for own in parts])
    lines = as_lines(part for own in parts for part in own)
    return replace(lines, feature=owner, feature_count=len(parts))
