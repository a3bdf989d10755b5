"""The class of line that each point is on, where it does not say so itself."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ...support.arrays import AnyArray, Mask, boundaries
from ...support.notes import Note, counted, warning
from ..sites import Sites

UNKNOWN = "UNKNOWN"  # real classes are in lower case
_FEWEST_UNCLASSED = 5  # points, for theirs to be the level of every target with no class


def with_line_classes(sites: Sites) -> Sites:
    """Those with no class take their line's, unless the lines name their classes differently."""
    of_lines = _of_lines(sites)
    if not len(sites.kind):
        return sites.marked(kind=of_lines) if len(of_lines) else sites
    return _filled(sites, _in_terms_of(sites, of_lines), set(sites.kind))


def classed_like(targets: Sites, observed: Sites) -> tuple[Sites, list[Note]]:
    """The targets with their own classes, or their lines', or else the observations' about them."""
    if not len(observed.kind):
        return targets.marked(kind=observed.kind), []
    seen, notes = set(observed.kind), []
    of_lines = _in_terms_of(observed, _of_lines(targets))
    if len(targets.kind):
        targets = _filled(targets.marked(kind=_in_terms_of(observed, targets.kind)), of_lines, seen)
    elif len(of_lines):
        targets = targets.marked(kind=of_lines)
    if renamed := _renamings(observed):
        text = (
            "The points and the lines name their classes differently. Each class of line is taken "
            "as that of most of the points on it. Check these, or name the classes alike."
        )
        notes.append(warning(text, [f"{old} = {new}" for old, new in renamed.items()]))
    if not len(targets.kind):
        targets = targets.marked(kind=_along_routes(targets, observed))
        if borrowed := np.count_nonzero(targets.kind != UNKNOWN):
            text = (
                f"Only the points have a kind of line, so {counted(borrowed, 'target')} took that "
                "of the nearest point on the same road."
            )
            notes.append(Note(text))
    elif np.count_nonzero(observed.kind == "") < _FEWEST_UNCLASSED:
        targets = targets.marked(kind=np.where(targets.kind == "", UNKNOWN, targets.kind))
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


def of_unseen_class(targets: Sites, observed: Sites) -> Mask:
    """The targets of a class that no observation has."""
    if not len(targets.kind):
        return np.zeros(len(targets), bool)
    (names, code), seen = targets.classes, {UNKNOWN, *observed.kind}
    return np.array([name not in seen for name in names], bool)[code]


def _of_lines(sites: Sites) -> AnyArray:
    network = sites.network
    if network is None or not len(network.classes):
        return np.empty(0, object)
    return network.classes[network.edges.feature[sites.edge]]


def _filled(sites: Sites, of_lines: AnyArray, seen: set[str]) -> Sites:
    if not len(of_lines):
        return sites
    is_filled = (sites.kind == "") & np.array([name in seen for name in of_lines], bool)
    return sites.marked(kind=np.where(is_filled, of_lines, sites.kind))


def _renamings(observed: Sites) -> dict[str, str]:
    """From the lines' classes to the points', if most points lie on a class that none has."""
    seen = set(observed.kind)
    pairs = [(line, own) for line, own in zip(_of_lines(observed), observed.kind) if line and own]
    foreign = Counter(pair for pair in pairs if pair[0] not in seen)
    if 2 * sum(foreign.values()) <= len(pairs):
        return {}
    return dict(sorted(foreign, key=lambda pair: (foreign[pair], pair)))


def _in_terms_of(observed: Sites, kind: AnyArray) -> AnyArray:
    renamed = _renamings(observed)
    return np.array([renamed.get(name, name) for name in kind], object) if renamed else kind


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
