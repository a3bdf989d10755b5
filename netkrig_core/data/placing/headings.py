"""Counts that were made by direction, as the flows that a model of the lines needs."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ...network.carriageways import direction_at
from ...support.arrays import (
    AnyArray,
    Floats,
    Indices,
    Mask,
    distinct_rows,
    expand,
    least_per_group,
    lengths,
    members_of,
)
from ...support.errors import NetKrigError
from ...support.labels import class_names
from ...support.notes import Note, counted, warning
from ...support.numbers import looks_numeric
from ...support.sparse import CsrMatrix
from ..sites import Sites, moved_to_one_side, on_one_carriageway

_COMPASS = ("n", "ne", "e", "se", "s", "sw", "w", "nw")
# The Department for Transport has C for combined, and J for both ways at a junction.
_BOTH = re.compile(r"|b|c|j|both.*|combined|total|all|(2|two)\W*way")
_ONE_STATION = 70.0  # m between the two directions' points: the width of a large road


@dataclass(frozen=True, eq=False)
class Flows:
    """The `sites` stand for the given `rows`. Their values are `weights @ values`."""

    sites: Sites
    rows: Indices
    weights: CsrMatrix
    notes: list[Note]

    def of(self, values: Floats) -> Floats:
        return self.weights @ np.nan_to_num(values)


def bearings_of(headings: AnyArray) -> Floats:
    """Degrees clockwise from north, for `n`, `northbound`, `nb`, `north-east` or `45`. Other words
    have NaN, and so do numbers that are only codes.
    """

    def bearing(name: str) -> float:
        if looks_numeric(name):
            return float(name.replace(",", "."))
        letters = re.sub(r"(?<=[ns])(orth|outh)|(?<=[ew])(ast|est)|bound|wards?|b$|[\W_]", "", name)
        return 45.0 * _COMPASS.index(letters) if letters in _COMPASS else np.nan

    names, code = np.unique(headings, return_inverse=True)
    bearings = np.array([bearing(name) for name in names])
    is_number = np.array([looks_numeric(name) for name in names])
    if bearings[is_number].max(initial=0) < 90:
        bearings[is_number] = np.nan
    return bearings[code]


def _is_both(name: str) -> bool:
    """Such as `total`, or `n+s`."""
    parts = re.split(r"\s*(?:[+&/,-]|\band\b)\s*", name)
    if len(parts) == 2 and abs(np.diff(bearings_of(np.array(parts, object)))[0]) == 180:
        return True
    return bool(_BOTH.fullmatch(name))


def flows_by_direction(sites: Sites, headings: Iterable[object], is_known: Mask) -> Flows:
    """The directions at one place and time are added up. But where a road is drawn as two lines and
    those are not paired, each count is the flow of its own line, and goes there. The two are still
    one place, since they share all that is peculiar to the road there.

    Args:
        headings: each row's direction, in any words. Empty or `both` is the two together.
        is_known: whether each row has a value.
    """
    names = class_names(headings)
    if len(names) != len(sites):
        raise NetKrigError(f"There are {len(sites):,} points but {len(names):,} headings.")
    names[np.isin(names, list(filter(_is_both, set(names))))] = ""
    bearings = bearings_of(names)  # so that `N` and `Northbound` are one direction
    bearings[bearings == 360] = 0.0
    for bearing in np.unique(bearings[np.isfinite(bearings)]):
        names[bearings == bearing] = min(names[bearings == bearing])
    known = np.flatnonzero(is_known)
    notes: list[Note] = []
    sites, names = sites.take(known), names[known]
    is_apart = np.zeros(len(sites), bool)
    if sites.network is not None and not sites.lines.is_paired and not sites.lines.are_streams:
        sites, is_apart, notes = _on_own_carriageways(sites, names)
    station = _stations(sites, names, is_apart)
    if is_apart.any():
        sites = sites.marked(station=np.where(is_apart, station.astype(str), "").astype(object))
    sums = _Sums(sites, names)
    for rows in members_of(distinct_rows(station, sites.time, sites.replicate)[1]):
        sums.add(rows, is_apart=bool(is_apart[rows[0]]))
    rows, weights = sums.matrix()
    found = sites.take(rows)
    if len(sites.error):  # those of a station's directions are taken to be independent
        found = found.marked(error=np.sqrt(weights.power(2) @ sites.error**2))
    entries = weights.data, known[weights.indices], weights.indptr
    weights = CsrMatrix(entries, (len(rows), len(is_known)))
    return Flows(found, known[rows], weights, notes + sums.notes())


def _on_own_carriageways(sites: Sites, names: AnyArray) -> tuple[Sites, Mask, list[Note]]:
    """A count stays on its nearest half if nothing says which way that runs."""
    network, roads = sites.lines, sites.lines.carriageways
    other, ways = roads.across(sites.edge, sites.offset), roads.ways(sites.edge)
    if roads.is_drawn_with_traffic:
        ways = np.where(np.isnan(ways), 1.0, ways)
    angle = np.radians(bearings_of(names))
    travel = ways[:, None] * direction_at(network, sites.edge, sites.offset)
    along = travel[:, 0] * np.sin(angle) + travel[:, 1] * np.cos(angle)
    is_apart = (other.edge >= 0) & (names != "")
    is_moved = is_apart & (along < 0)
    edge = np.where(is_moved, other.edge, sites.edge)
    offset = np.where(is_moved, other.offset, sites.offset)
    # Each stands on its own line, so that the two are not taken for one place.
    xy = np.where(is_apart[:, None], network.xy_at(edge, offset), sites.xy)
    match = np.where(is_moved, "", sites.match) if len(sites.match) else sites.match
    moved = sites.moved(edge=edge, offset=offset, match=match)
    notes = []
    if is_apart.any():
        notes.append(
            Note(
                f"{counted(is_apart.sum(), 'count')} on dual carriageways each give the flow of "
                "one carriageway, and so does the map there. For the whole road's, set "
                "CARRIAGEWAYS to paired."
            )
        )
    if (is_unsure := is_apart & np.isnan(along)).any():
        text = (
            f"Nothing says which carriageway {counted(is_unsure.sum(), 'count')} were made on, so "
            "they stay on the nearest. That needs points of the compass, and one-way tags."
        )
        notes.append(warning(text, sites.labels[is_unsure]))
    if (is_whole := (other.edge >= 0) & (names == "")).any():
        text = (
            f"{counted(is_whole.sum(), 'count')} of both directions lie on one half of a dual "
            "carriageway, which then has twice its flow. Set CARRIAGEWAYS to paired."
        )
        notes.append(warning(text, sites.labels[is_whole]))
    return replace(moved, xy=xy, space=network.surface.embed(xy)), is_apart, notes


def _stations(sites: Sites, names: AnyArray, is_apart: Mask) -> Indices:
    """A number shared by the rows of one counting station. Its two directions may have points of
    their own, close together on one road.
    """
    first, point = distinct_rows(*sites.xy.T, sites.edge, is_apart)
    code = np.unique(names, return_inverse=True)[1]
    has_one = np.bincount(point, code != code[first][point]) == 0
    lone = np.flatnonzero(has_one & (names[first] != ""))
    joined, own = np.arange(len(first)), sites.take(first[lone])
    if len(lone):
        own = moved_to_one_side(own) if is_apart.any() else on_one_carriageway(own)
        pairs = cKDTree(own.space).query_pairs(_ONE_STATION, output_type="ndarray")
        one, other = np.vstack([pairs, pairs[:, ::-1]]).T
        angle = np.radians(bearings_of(names)[first[lone]])
        could = code[first[lone[one]]] != code[first[lone[other]]]
        could &= is_apart[first[lone[one]]] == is_apart[first[lone[other]]]
        could &= ~(np.cos(angle[one] - angle[other]) > -0.5)
        if sites.network is not None:
            could &= own.on_routes[0][one] == own.on_routes[0][other]
        one, other = one[could], other[could]
        best = least_per_group(lengths(own.space[one] - own.space[other]), one)
        nearest = np.arange(len(lone))
        nearest[one[best]] = other[best]
        is_mutual = nearest[nearest] == np.arange(len(lone))
        joined[lone[is_mutual]] = np.minimum(lone, lone[nearest])[is_mutual]
    return joined[point]


class _Sums:
    """Collects each station's sums, as weights of the rows."""

    def __init__(self, sites: Sites, names: AnyArray) -> None:
        self._sites, self._names = sites, names
        self._sums: dict[int, dict[int, float]] = {}  # by the row that stands for each
        self._cases: dict[str, list[str]] = {}
        self._ways = np.full(len(sites), np.nan)
        if (network := sites.network) is not None:
            self._ways = network.carriageways.ways(sites.edge)
            self._ways[network.carriageways.across(sites.edge, sites.offset).edge >= 0] = 0

    def add(self, rows: Indices, *, is_apart: bool) -> None:
        """Several rows for a direction are repeats. They are added in their order if the other
        directions have as many, and otherwise to those directions' means.
        """
        names = self._names[rows]
        if is_apart or (names == "").any():
            self._sums.update({row: {row: 1.0} for row in rows[is_apart | (names == "")].tolist()})
            self._note("covered", rows[(names != "") & (not is_apart)])
            return
        lead, *others = sorted(
            (rows[names == n] for n in sorted(set(names))), key=len, reverse=True
        )
        effort = self._sites.effort
        if len(effort) and others and np.ptp(effort[rows]) > 0:
            raise NetKrigError(
                f"The directions at {self._sites.labels[rows[0]]} were counted with different "
                "efforts, so they cannot be added up. Give flows for one length of time."
            )
        is_doubled = not others and self._ways[lead[0]] == 0
        for rank, row in enumerate(lead.tolist()):
            self._sums[row] = {row: 2.0 if is_doubled else 1.0}
            for own in others:
                parts = own[[rank]] if len(own) == len(lead) else own
                self._sums[row].update(dict.fromkeys(parts.tolist(), 1 / len(parts)))
        if others:
            self._note("added" if len(others) == 1 else "many", lead)
        elif is_doubled or np.isnan(self._ways[lead[0]]):
            self._note("doubled" if is_doubled else "alone", lead)

    def _note(self, case: str, rows: Indices) -> None:
        self._cases.setdefault(case, []).extend(self._sites.labels[rows])

    def matrix(self) -> tuple[Indices, CsrMatrix]:
        rows = sorted(self._sums)
        sums = [self._sums[row] for row in rows]
        owner = expand(np.array([len(own) for own in sums], np.intp))[0]
        places = owner, [row for own in sums for row in own]
        weights = [weight for own in sums for weight in own.values()]
        return np.array(rows, np.intp), CsrMatrix((weights, places), (len(rows), len(self._sites)))

    def notes(self) -> list[Note]:
        sentences = {
            "many": "Added up three or more directions in {}. At a junction, that sum is no one "
            "line's flow.",
            "doubled": "Doubled {} of one direction alone on a two-way road.",
            "alone": "Kept {} of one direction alone, as on a one-way street. If the street is "
            "two-way, that is half its flow.",
        }
        found = {case: labels for case, labels in self._cases.items() if labels}
        notes = [
            warning(text.format(counted(len(found[case]), "count")), found[case])
            for case, text in sentences.items()
            if case in found
        ]
        if "added" in found:
            notes.append(
                Note(f"Added up the two directions of {counted(len(found['added']), 'count')}.")
            )
        if "covered" in found:
            rows = counted(len(found["covered"]), "row")
            notes.append(Note(f"Left out {rows} by direction, beside a row of both together."))
        return notes
