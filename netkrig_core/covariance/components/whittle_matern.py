"""Bolin, Simas and Wallin's Whittle-Matérn fields: exact, Markov, and valid on any network."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...data.sites import Sites
from ...linalg.triangle import diagonal_cells, packed
from ...support.arrays import Floats
from ...support.errors import TooLargeError
from ...support.notes import Note, warning
from ...support.parameter import Parameter, Values
from ...support.progress import Progress
from ..component import Component, Structure, Term
from ..field import Field, Tabulated
from ..parameters import first_at_each_place, gap_and_extent, range_parameter
from ..sparse.markov_field import SHORTEST_SPAN, MarkovField, StateSpace
from ..sparse.range_table import MOST_TABULATED_SITES, interpolated
from ..sparse.spans import MOST_SITES_PER_SPAN, Skeleton

MOST_SPANS = {1: 3_000_000, 2: 600_000}
MOST_PAIRS_IN_SPANS = 30_000_000


@dataclass(frozen=True)
class _WhittleMatern(Component):
    """What the two orders share."""

    order: ClassVar[int]
    needs: ClassVar[str] = "lines"
    sites_per_span: ClassVar[int] = MOST_SITES_PER_SPAN
    constant_variance: bool = False
    keeps_stubs: bool = False

    @property
    def structure(self) -> Structure:
        return Structure.MARKOV

    @property
    def title(self) -> str:
        return self.name + (" (constant variance)" if self.constant_variance else "")

    def bind(self, sites: Sites, seed: int, progress: Progress) -> Term:
        def prepare() -> tuple[StateSpace, dict[int, Floats]]:
            skeleton = Skeleton(
                self.network_of(sites),
                sites,
                keeps_stubs=self.keeps_stubs,
                most_sites=self.sites_per_span,
            )
            self._require_size(skeleton, sites)
            return StateSpace(skeleton, self.order), {}

        key = _WhittleMatern, self.order, self.keeps_stubs, self.sites_per_span
        return _Term(self, sites, *sites.shared(key, prepare), progress)

    def describe(self) -> str:
        scaled = ", scaled to constant variance" if self.constant_variance else ""
        return (
            f"a Whittle-Matérn field with \N{GREEK SMALL LETTER ALPHA} = {self.order} on the "
            f"network{scaled}"
        )

    def _require_size(self, skeleton: Skeleton, sites: Sites) -> None:
        if len(skeleton.length) > MOST_SPANS[self.order]:
            raise TooLargeError(
                f"{len(skeleton.length):,} edges between junctions are past {self.name}'s limit of "
                f"{MOST_SPANS[self.order]:,}. Clip the network; order 1 takes {MOST_SPANS[1]:,}."
            )
        crowds = np.bincount(skeleton.place(sites)[0])
        if crowds @ crowds > MOST_PAIRS_IN_SPANS:
            raise TooLargeError(
                f"Too many points share one place ({crowds.max():,}). Average them first, or "
                "name the field that tells their replicates apart."
            )


@dataclass(frozen=True)
class WhittleMatern1(_WhittleMatern):
    """The rough Whittle-Matérn field on a network (Bolin, Simas and Wallin 2024).

    Along an endless line its correlation is `exp(-h)`, with h the distance over the range.

    Args:
        constant_variance: whether to scale it so. Otherwise `sill` is its variance on an endless
            line, and it is less near junctions.
        keeps_stubs: whether the stubs that digitising leaves count as lines. By default they do
            not, since a dead end acts as if its line ran on for ever.
    """

    name: ClassVar[str] = "whittle_matern_1"
    order: ClassVar[int] = 1


@dataclass(frozen=True)
class WhittleMatern2(_WhittleMatern):
    """The smooth Whittle-Matérn field on a network (Bolin, Simas and Wallin 2024).

    Along an endless line its correlation is `(1 + h) exp(-h)`, with h the distance over the range.

    Args:
        constant_variance: whether to scale it so. Otherwise `sill` is its variance on an endless
            line, and it is less near junctions.
        keeps_stubs: whether the stubs that digitising leaves count as lines. By default they do
            not, since a dead end acts as if its line ran on for ever.
    """

    name: ClassVar[str] = "whittle_matern_2"
    order: ClassVar[int] = 2


def _range(gap: float, extent: float, states: StateSpace) -> Parameter:
    """Among many loops a field fades far sooner than its range, which may so be very long. It
    stops where lengthening the shortest spans would add 1% to the network.
    """
    usual = range_parameter("range", np.array([[gap, 2 * extent]]), (1.0, 2.2)[states.order - 1])
    lengths = np.sort(states.skeleton.length)
    added = lengths * np.arange(1, len(lengths) + 1) - np.cumsum(lengths)
    shortest = float(np.interp(0.01 * lengths.sum(), added, lengths))
    longest = max(min(shortest / SHORTEST_SPAN[states.order], 1000 * extent), 4 * usual.likely[0])
    likely = usual.likely[0], min(usual.likely[1], longest)
    return Parameter("range", (usual.bounds[0], longest), likely)


class _Term(Term):
    def __init__(
        self,
        component: _WhittleMatern,
        sites: Sites,
        states: StateSpace,
        table: dict[int, Floats],
        progress: Progress,
    ) -> None:
        self.component, self._sites, self._states = component, sites, states
        self._table, self._progress = table, progress
        self._is_constant = component.constant_variance
        gap, self._extent = gap_and_extent(sites.space[first_at_each_place(sites)])
        self.parameters = (_range(gap, self._extent, states),)
        self.work = 2e4 * states.order**3 * (len(states.skeleton.length) + len(sites))
        self.work *= 5 if self._is_constant else 1
        self.can_outgrow_its_sites = not self._is_constant
        self.has_table = len(sites) <= MOST_TABULATED_SITES and not component.is_lean
        # For few sites, a dense matrix scales the variance more cheaply than a selected inverse.
        self.prefers_dense = self._is_constant and self.has_table

    def field(self, values: Values) -> Field:
        return MarkovField(self._states, self._sites, values["range"], constant=self._is_constant)

    def dense_field(self, values: Values) -> Field:
        if not self.has_table:
            return self.field(values)
        cells = interpolated(self._table, self._unscaled, values["range"])
        if self._is_constant:
            scale = np.abs(cells[diagonal_cells(len(self._sites))]) ** -0.5
            cells *= packed(np.outer(scale, scale))
        return Tabulated(self._sites, cells)

    def notes_at(self, values: Values) -> list[Note]:
        notes = self._lengthening_notes(values["range"])
        if values["range"] > 10 * self._extent:
            text = (
                f"{self.component.name}.range is over ten times the extent of the points. Do not "
                "read it as the distance at which likeness fades. The sill and the intercept may "
                "be poorly known too."
            )
            notes.append(Note(text))
        return notes

    def _lengthening_notes(self, scale: float) -> list[Note]:
        length = self._states.skeleton.length
        shortest = SHORTEST_SPAN[self._states.order] * scale
        added = np.maximum(shortest - length, 0).sum() / length.sum()
        text = (
            f"To keep rounding in check, {self.component.name} takes edges under {shortest:.3g} m "
            f"to be that long, which adds {added:.2%} to the network's length."
        )
        return [] if added < 1e-6 else [warning(text) if added > 0.02 else Note(text)]

    def _unscaled(self, scale: float) -> Floats:
        self._progress.check()
        return MarkovField(self._states, self._sites, scale, constant=False).triangle()
