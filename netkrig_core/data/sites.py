"""Points, placed on a network or matched to a distance table."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Callable, TypeVar

import numpy as np

from ..network.crs import shapes_of, surface_of
from ..network.network import Network
from ..network.snapping import coordinates_of, nearest_match, require_overlap
from ..network.streams.confluences import below_confluences
from ..network.surface import Surface, central_point
from ..support.arrays import AnyArray, Floats, Indices, distinct_rows
from ..support.errors import NetKrigError
from ..support.frames import Record, column_of, library
from ..support.labels import category_names, class_names, label, name_keys, require_distinct
from .tables.distance_table import DistanceTable
from .times.clock import Clock
from .times.reading import read_times

_T = TypeVar("_T")


def _no_indices() -> Indices:
    return np.empty(0, np.intp)


@dataclass(frozen=True, eq=False, repr=False)
class Sites(Record):
    """Points with map coordinates `xy`, and `space` in metres for straight-line distances.

    On a network each has an `edge`, an `offset` in metres along it, and the `snap` distance
    that it was moved. With a distance table each has its `table_row`. `group` and
    `replicate` are names, and `effort` the trials or effort behind a count, if there are any.
    `kind` is the class of line, and `match` the name that a point found its line by, or else empty.
    `time` is on the `clock`'s scale. `height` is a third coordinate, for the validity check.
    """

    xy: Floats
    space: Floats
    labels: AnyArray
    surface: Surface
    centre: tuple[float, float]  # where the surface is flattened, when a plane is needed
    network: Network | None = None
    edge: Indices = field(default_factory=_no_indices)
    offset: Floats = field(default_factory=lambda: np.empty(0))
    snap: Floats = field(default_factory=lambda: np.empty(0))
    table: DistanceTable | None = None
    table_row: Indices = field(default_factory=_no_indices)
    group: AnyArray = field(default_factory=_no_indices)
    replicate: AnyArray = field(default_factory=_no_indices)
    effort: Floats = field(default_factory=lambda: np.empty(0))
    kind: AnyArray = field(default_factory=_no_indices)
    match: AnyArray = field(default_factory=_no_indices)
    time: Floats = field(default_factory=lambda: np.empty(0))
    height: Floats = field(default_factory=lambda: np.empty(0))
    clock: Clock = field(default_factory=Clock)

    def __len__(self) -> int:
        return len(self.xy)

    def __repr__(self) -> str:
        where = "on a network" if self.network else "in a table" if self.table else "in the plane"
        return f"<Sites: {len(self):,} {where}>"

    def to_frame(self) -> Any:
        """Their points as a GeoDataFrame, with each one's `label`."""
        geopandas = library("geopandas")
        points = geopandas.points_from_xy(*self.xy.T)
        return geopandas.GeoDataFrame({"label": self.labels}, geometry=points, crs=self.surface.crs)

    def take(self, rows: AnyArray | slice) -> Sites:
        """The sites picked by indices, a mask or a slice."""
        taken = replace(self, **{name: column[rows] for name, column in self._columns().items()})
        taken._derived.update({key: column[rows] for key, column in self._derived.items()})
        return taken

    def followed_by(self, others: Sites) -> Sites:
        columns = self._columns().items()
        return replace(self, **{n: np.concatenate([c, getattr(others, n)]) for n, c in columns})

    def joined(self, others: Sites) -> Sites:
        """Followed by the others, without the columns that those lack."""
        lacking = {n: c[:0] for n, c in self._columns().items() if not len(getattr(others, n))}
        return replace(self, **lacking).followed_by(others)

    def named(self, **columns: Iterable[object] | None) -> Sites:
        """With `group` or `replicate` names; a missing one is empty."""
        given = {key: cells for key, cells in columns.items() if cells is not None}
        names: dict[str, Any] = {key: category_names(cells) for key, cells in given.items()}
        if any(len(cells) != len(self) for cells in names.values()):
            raise NetKrigError(
                f"Groups and replicates need a name for each of {len(self):,} points."
            )
        return replace(self, **names)

    def with_classes(self, classes: Iterable[object]) -> Sites:
        """The kind of line that each is on. Those with none make a class of their own."""
        names = class_names(classes)
        if len(names) != len(self):
            raise NetKrigError(f"Classes need a name, or None, for each of {len(self):,} points.")
        return replace(self, kind=names)

    def with_effort(self, effort: Iterable[float]) -> Sites:
        """An effort that is not above zero is missing."""
        numbers = np.array(list(effort), float)
        if numbers.shape != (len(self),) or (numbers < 0).any():
            raise NetKrigError("Each point needs one effort, or number of trials, of zero or more.")
        return replace(self, effort=np.where(numbers > 0, numbers, np.nan))

    def with_heights(self, heights: Iterable[float]) -> Sites:
        numbers = np.array(list(heights), float)
        if numbers.shape != (len(self),) or not np.isfinite(numbers).all():
            raise NetKrigError("Each point needs a height or depth, in metres.")
        return replace(self, height=numbers)

    def with_times(self, times: Iterable[object], like: Sites | None = None) -> Sites:
        """Dates, date-times, years or numbers, as such or as text. Targets' are read `like` the
        observed sites'.
        """
        found = read_times(times, lambda row: f"Time {row + 1}", like.clock if like else None)
        if len(found.values) != len(self):
            raise NetKrigError(f"There are {len(self):,} points but {len(found.values):,} times.")
        return replace(self, time=found.values, clock=found.clock)

    def shared(self, key: Hashable, make: Callable[[], _T]) -> _T:
        """Work that all the models of these sites need, done once and kept as long as they are."""
        if key not in self._shared:
            self._shared[key] = make()
        return self._shared[key]

    @cached_property
    def _shared(self) -> dict[Hashable, Any]:
        return {}

    def derived(self, key: Hashable, make: Callable[[], Floats]) -> Floats:
        """An array with a row for each site, made once. `take` passes the rows on."""
        if key not in self._derived:
            self._derived[key] = make()
        return self._derived[key]

    @cached_property
    def _derived(self) -> dict[Hashable, Floats]:
        return {}

    @cached_property
    def classes(self) -> tuple[list[str], Indices]:
        """The names in `kind`, as they first come, and each site's number among them."""
        number: dict[str, int] = {}
        code = [number.setdefault(name, len(number)) for name in self.kind]
        return list(number), np.array(code, np.intp)

    @cached_property
    def positions(self) -> tuple[Sites, Indices]:
        """The sites that a field in space can tell apart, and each row's number among them."""
        first, number = distinct_rows(*self.xy.T, self.edge, self.table_row, self.group, self.kind)
        return self.take(first), number

    @property
    def piece(self) -> Indices:
        """A label shared by the sites that can reach each other."""
        if self.network is not None:
            return self.network.component[self.edge]
        if self.table is not None:
            return self.table.group[self.table_row]
        return np.zeros(len(self), np.intp)

    @property
    def lines(self) -> Network:
        if self.network is None:
            raise NetKrigError("These points were not located on a network.")
        return self.network

    @cached_property
    def on_routes(self) -> tuple[Indices, Floats]:
        """Each one's route, and how far along it."""
        return self.lines.routes.along(self.edge, self.offset)

    @property
    def has_places(self) -> bool:
        return bool(self.xy.any())

    @property
    def metres_per_unit(self) -> float:
        """Of the coordinates, northwards from the centre."""
        start = np.array([self.centre])
        return float(self.surface.measure(start, start - np.array([0, 1e-3]))[0] / 1e-3)

    def _columns(self) -> dict[str, Any]:
        return {n: c for n, c in vars(self).items() if isinstance(c, np.ndarray) and len(c)}


def locate(
    points: Any,
    on: Network | DistanceTable | None = None,
    *,
    labels: Iterable[object] | None = None,
    surface: Surface | None = None,
    match: Iterable[object] | None = None,
) -> Sites:
    """Places points (rows of x and y, or shapely points) at the nearest position on a network.

    A GeoDataFrame is brought into the network's CRS, and its columns may be given by name.

    With a distance table, `labels` are matched to its ids. With neither, the sites have only
    straight-line distances. `surface` is needed only without a network. A point goes to the
    nearest line whose name is its `match`, if there is one near. On streams, a point on a
    confluence goes to the outflow.
    """
    labels, match = column_of(points, labels), column_of(points, match)
    sites = locate_nearest(points, on, labels, surface, match)
    return on_outflows(sites) if isinstance(on, Network) and on.are_streams else sites


def locate_nearest(
    points: Any,
    on: Network | DistanceTable | None,
    labels: Iterable[object] | None,
    surface: Surface | None,
    match: Iterable[object] | None,
) -> Sites:
    """As `locate`, but a point on a confluence stays on its nearest line."""
    surface = on.surface if isinstance(on, Network) else surface
    shapes = shapes_of(points, surface)
    xy = coordinates_of(shapes)
    names = np.array([label(n) for n in (range(len(xy)) if labels is None else labels)], object)
    if len(names) != len(xy):
        raise NetKrigError(f"There are {len(xy):,} points but {len(names):,} labels.")
    surface = on.surface if isinstance(on, Network) else surface_of(shapes, xy, surface)
    centre = on.centre if isinstance(on, Network) else central_point(xy)
    sites = Sites(xy, surface.embed(xy), names, surface, centre)
    if isinstance(on, DistanceTable):
        distinct = np.unique(
            np.column_stack([np.unique(names, return_inverse=True)[1], xy]),
            axis=0,
            return_index=True,
        )[1]
        require_distinct(names[distinct], "The points' id field")  # one place may have several rows
        return replace(sites, table=on, table_row=on.rows_of(names.tolist()))
    if match is not None and (on is None or not len(on.names)):
        raise NetKrigError("To match points by name, the network must be built with names.")
    return sites if on is None else _snapped(sites, on, match)


def on_outflows(sites: Sites) -> Sites:
    """A point on a confluence goes to the outflow, unless it names another line."""
    is_moved, outflow, top = below_confluences(
        sites.lines.streams, sites.edge, sites.offset, sites.snap
    )
    is_free = np.ones(len(outflow), bool)
    if len(sites.match):
        named = sites.match[is_moved]
        is_free = (named == "") | (named == sites.lines.names[sites.lines.edges.feature[outflow]])
    rows, edge, offset = np.flatnonzero(is_moved)[is_free], sites.edge.copy(), sites.offset.copy()
    edge[rows], offset[rows] = outflow[is_free], top[is_free]
    return replace(sites, edge=edge, offset=offset)


def as_on_streams(sites: Sites) -> Sites:
    """Where `locate` would have put them, had the lines been said to be streams."""
    return sites if sites.lines.are_streams else on_outflows(sites)


def sites_of_table(table: Any) -> Sites:
    """Every id of a distance table, with no coordinates."""
    return locate(np.zeros((len(table.position), 2)), table, labels=table.position)


def sites_at(network: Network, edge: Indices, offset: Floats) -> Sites:
    """The sites at these offsets, in metres, along these edges."""
    xy = network.xy_at(edge, offset)
    numbers = np.arange(1, len(xy) + 1)
    sites = Sites(xy, network.surface.embed(xy), numbers, network.surface, network.centre)
    return replace(sites, network=network, edge=edge, offset=offset, snap=np.zeros(len(xy)))


def _snapped(sites: Sites, network: Network, match: Iterable[object] | None) -> Sites:
    plane = network.surface.flatten(sites.xy, network.centre)
    require_overlap(plane, network.plane, "the lines", 0.1)
    if match is None:
        segment, fraction, snap = network.segment_index.nearest(plane)
    else:
        names = name_keys(match)
        if len(names) != len(sites):
            raise NetKrigError(f"There are {len(sites):,} points but {len(names):,} names.")
        (segment, fraction, snap), is_matched = nearest_match(network, plane, names, network.names)
        sites = replace(sites, match=np.where(is_matched, names, ""))
    edge, row = (column[segment] for column in network.edges.segments())
    chainage = network.chainage
    offset = chainage[row] - chainage[network.edges.starts[edge]]
    offset += fraction * (chainage[row + 1] - chainage[row])
    offset = np.clip(offset, 0, network.length[edge])
    return replace(sites, network=network, edge=edge, offset=offset, snap=snap)
