"""The class of line that each point is on, where it does not say so itself."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..support.arrays import AnyArray, boundaries
from ..support.notes import Note, counted
from .sites import Sites

UNKNOWN = "UNKNOWN"  # real classes are in lower case


def with_line_classes(sites: Sites) -> Sites:
    network = sites.network
    if len(sites.kind) or network is None or not len(network.classes):
        return sites
    return replace(sites, kind=network.classes[network.edges.feature[sites.edge]])


def classed_like(targets: Sites, observed: Sites) -> tuple[Sites, list[Note]]:
    """The targets with their own classes, or their lines', or else the observations' about them."""
    if not len(observed.kind):
        return replace(targets, kind=observed.kind), []
    targets, seen, notes = with_line_classes(targets), set(observed.kind), []
    if not len(targets.kind):
        targets = replace(targets, kind=_along_routes(targets, observed))
        if borrowed := np.count_nonzero(targets.kind != UNKNOWN):
            text = (
                f"Only the observations have a class, so {counted(borrowed, 'target')} took that "
                "of the nearest one on the same route."
            )
            notes.append(Note(text))
    elif "" not in seen:
        targets = replace(targets, kind=np.where(targets.kind == "", UNKNOWN, targets.kind))
    if unknown := np.count_nonzero(targets.kind == UNKNOWN):
        text = "They are taken to be of any observed class, so their intervals are wide."
        notes.append(Note(f"Targets with no class: {unknown:,}. {text}"))
    if unseen := sorted(set(targets.kind) - seen - {UNKNOWN}):
        text = (
            f"Targets of a class that no observation has: {np.isin(targets.kind, unseen).sum():,}. "
            "They are predicted from the rest of the model, with wide intervals."
        )
        notes.append(Note(text, items=tuple(unseen)))
    return targets, notes


def _along_routes(targets: Sites, observed: Sites) -> AnyArray:
    known = observed.take(observed.kind != "")
    if targets.network is None or targets.network is not observed.network or not len(known):
        return np.full(len(targets), UNKNOWN, object)
    lengths = targets.network.routes.length
    start = boundaries(lengths + 2 * lengths.max())  # any point on a route is nearer than another's
    (own, wanted), (route, at) = targets.on_routes, known.on_routes
    order = np.argsort(start[route] + at)
    along = (start[route] + at)[order]
    nearest = order[np.searchsorted((along[1:] + along[:-1]) / 2, start[own] + wanted)]
    return np.where(route[nearest] == own, known.kind[nearest], UNKNOWN)
