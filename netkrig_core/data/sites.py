"""Points, with where they lie on a network or in a distance table, and what is known of each."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Callable, TypeVar

import numpy as np

from ..network.network import Network
from ..network.streams.orders import place_in_river
from ..network.surface import Surface
from ..support.arrays import AnyArray, Floats, Indices, arrays_of, distinct_rows, take_rows
from ..support.errors import NetKrigError
from ..support.frames import (
    Record,
    Sharing,
    geo_frame,
    library,
    no_such_column,
    numbers_in,
    plain_column,
)
from ..support.labels import category_names, class_names
from ..support.notes import figure, listing
from .tables.distance_table import DistanceTable
from .times.clock import Clock
from .times.reading import read_times

_Part = TypeVar("_Part")


def _no_indices() -> Indices:
    return np.empty(0, np.intp)


def _no_numbers() -> Floats:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Location:
    """Where sites lie on a network, or in a distance table. In the plane it is all empty.

    Args:
        network: the lines that they lie on.
        edge: the number of each one's edge.
        offset: its metres along that edge.
        snap: the metres that it was moved to get there.
        match: the name that it found its line by, if any did.
        table: the distance table that they are in.
        table_row: each one's row of that table.
    """

    network: Network | None = None
    edge: Indices = field(default_factory=_no_indices)
    offset: Floats = field(default_factory=_no_numbers)
    snap: Floats = field(default_factory=_no_numbers)
    match: AnyArray = field(default_factory=_no_indices)
    table: DistanceTable | None = None
    table_row: Indices = field(default_factory=_no_indices)


@dataclass(frozen=True, eq=False)
class Marks:
    """What a model may use of each site besides its place. A mark that is not given is empty.

    Args:
        kind: the class of its line.
        group: the name of those that it shares a random intercept with.
        replicate: the name of the independent map that it is of.
        effort: the effort behind a count, or the number of trials.
        error: the known standard error of its value, or NaN.
        instrument: the name of the source that its value is from.
        station: a name for the counting station, where that has a point on each carriageway of a
            road. Those are one place.
        height: a third coordinate in metres, for the validity check.
        time: its time, on the `clock`'s scale.
    """

    kind: AnyArray = field(default_factory=_no_indices)
    group: AnyArray = field(default_factory=_no_indices)
    replicate: AnyArray = field(default_factory=_no_indices)
    effort: Floats = field(default_factory=_no_numbers)
    error: Floats = field(default_factory=_no_numbers)
    instrument: AnyArray = field(default_factory=_no_indices)
    station: AnyArray = field(default_factory=_no_indices)
    height: Floats = field(default_factory=_no_numbers)
    time: Floats = field(default_factory=_no_numbers)
    clock: Clock = field(default_factory=Clock)


@dataclass(frozen=True, eq=False)
class Source:
    """The GeoDataFrame that sites came from.

    Args:
        columns: its columns, by name.
        row: each site's position in it.
        index: its pandas index.
        roles: the name of the column that gave each of the marks, the `match` and the `value`.
            Targets are then described by their own columns of those names.
    """

    columns: Mapping[str, AnyArray] = field(default_factory=dict)
    row: Indices = field(default_factory=_no_indices)
    index: Any = None
    roles: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Sites(Record, Sharing):
    """Points that a model is fitted to or predicts at, as `locate` makes them.

    The fields of `location` and `marks` can be read directly, as in `sites.edge` or `sites.time`.

    Args:
        xy: their map coordinates.
        space: coordinates in metres, for straight-line distances.
        labels: the name that messages call each by.
        surface: what the map coordinates are on.
        centre: where the surface is flattened, when a plane is needed.
        location: where they lie on a network, or in a distance table.
        marks: their classes, groups, replicates, efforts, errors, sources and times.
        source: the table that they came from, whose columns can then be given by name.
    """

    xy: Floats
    space: Floats
    labels: AnyArray
    surface: Surface
    centre: tuple[float, float]
    location: Location = field(default_factory=Location)
    marks: Marks = field(default_factory=Marks)
    source: Source = field(default_factory=Source)

    @property
    def network(self) -> Network | None:
        return self.location.network

    @property
    def edge(self) -> Indices:
        return self.location.edge

    @property
    def offset(self) -> Floats:
        return self.location.offset

    @property
    def snap(self) -> Floats:
        return self.location.snap

    @property
    def match(self) -> AnyArray:
        return self.location.match

    @property
    def table(self) -> DistanceTable | None:
        return self.location.table

    @property
    def table_row(self) -> Indices:
        return self.location.table_row

    @property
    def kind(self) -> AnyArray:
        return self.marks.kind

    @property
    def group(self) -> AnyArray:
        return self.marks.group

    @property
    def replicate(self) -> AnyArray:
        return self.marks.replicate

    @property
    def effort(self) -> Floats:
        return self.marks.effort

    @property
    def error(self) -> Floats:
        return self.marks.error

    @property
    def instrument(self) -> AnyArray:
        return self.marks.instrument

    @property
    def station(self) -> AnyArray:
        return self.marks.station

    @property
    def height(self) -> Floats:
        return self.marks.height

    @property
    def time(self) -> Floats:
        return self.marks.time

    @property
    def clock(self) -> Clock:
        return self.marks.clock

    def __len__(self) -> int:
        return len(self.xy)

    def __repr__(self) -> str:
        where = "on a network" if self.network else "in a table" if self.table else "in the plane"
        return f"<Sites: {len(self):,} {where}>"

    def to_frame(self) -> Any:
        """Their points as a GeoDataFrame, with the columns and the index that they came with, a
        `label`, and on a network their `snap`.
        """
        given = {name: column[self.source.row] for name, column in self.source.columns.items()}
        points = library("geopandas").points_from_xy(*self.xy.T)
        own = {"label": self.labels, "snap": self.snap} if self.network else {"label": self.labels}
        frame = geo_frame(given, own, points, self.surface.crs)
        if self.source.index is not None:
            frame.index = self.source.index[self.source.row]
        return frame

    @property
    def column_names(self) -> list[str]:
        """The names that `column` knows."""
        of_lines = self.network.attributes if self.network else {}
        return list({**self.source.columns, **of_lines})

    def column(self, given: Any) -> Any:
        """A value for each site, from the name of a column: their own, or else their lines'.
        Anything but a name is taken to be the values.
        """
        if not isinstance(given, str):
            return plain_column(given) if hasattr(given, "isna") else given
        if given in self.source.columns:
            return self.source.columns[given][self.source.row]
        if self.network is not None and given in self.network.attributes:
            return self.network.attributes[given][self.network.edges.feature[self.edge]]
        if not self.column_names and len(given) == len(self):
            return given  # a letter for each site
        raise no_such_column(given, self.column_names)

    def with_role(self, role: str, given: Any) -> Sites:
        """The same sites, which remember the column that was `given` for a role: by its name, or
        as an unchanged Series.
        """
        name = given if isinstance(given, str) else getattr(given, "name", None)
        roles = {key: own for key, own in self.source.roles.items() if key != role}
        is_known = isinstance(name, str) and name in self.column_names
        if is_known and list(map(str, self.column(name))) == list(map(str, self.column(given))):
            roles[role] = str(name)
        if roles == self.source.roles:
            return self
        return replace(self, source=replace(self.source, roles=roles))

    def described_like(self, observed: Sites) -> Sites:
        """With the marks that the `observed` sites took from columns, if these lack them and have
        columns of the same names.
        """
        sites = self
        for role, name in observed.source.roles.items():
            if (
                role in ("match", "value")
                or len(getattr(self, role))
                or name not in self.column_names
            ):
                continue
            if role == "time":
                sites = sites.with_times(name, like=observed)
            elif role == "kind":
                sites = sites.with_classes(name)
            elif role == "effort":
                sites = sites.with_effort(name)
            else:
                sites = sites.named(**{role: name})
        return sites

    def take(self, rows: AnyArray | slice) -> Sites:
        """The sites picked by indices, a mask or a slice."""
        taken = Sites(
            xy=self.xy[rows],
            space=self.space[rows],
            labels=self.labels[rows],
            surface=self.surface,
            centre=self.centre,
            location=take_rows(self.location, rows),
            marks=take_rows(self.marks, rows),
            source=take_rows(self.source, rows),
        )
        taken._derived.update({key: column[rows] for key, column in self._derived.items()})
        return taken

    def followed_by(self, others: Sites) -> Sites:
        """These and then the others, with the marks that both have."""
        if not len(others):
            return self
        return replace(
            _concatenated(self, others),
            location=_concatenated(self.location, others.location),
            marks=_concatenated(self.marks, others.marks),
            source=Source(),
        )

    def moved(self, **changes: Any) -> Sites:
        """With these fields of their `Location` changed, unchecked."""
        return replace(self, location=replace(self.location, **changes))

    def marked(self, **changes: Any) -> Sites:
        """With these of their `Marks` changed, unchecked."""
        return replace(self, marks=replace(self.marks, **changes))

    def named(self, **columns: Iterable[object] | None) -> Sites:
        """The same sites, with groups or replicates. A missing name is empty.

        Args:
            group: a name for each site, or a column's name. A group shares a random intercept.
            replicate: the same. Replicates are independent maps with one covariance.
        """
        given = {key: self.column(cells) for key, cells in columns.items() if cells is not None}
        names = {key: category_names(cells) for key, cells in given.items()}
        if any(len(cells) != len(self) for cells in names.values()):
            raise NetKrigError(
                f"Groups and replicates need a name for each of {len(self):,} points."
            )
        sites = self.marked(**names)
        for role in names:
            sites = sites.with_role(role, columns[role])
        return sites

    def with_classes(self, classes: Iterable[object]) -> Sites:
        """The same sites, with the kind of line that each is on, in place of the network's.

        Args:
            classes: a name for each site, or a column's name. Those with none make a class of
                their own.
        """
        return self.marked(kind=self._names_in(classes, "Classes")).with_role("kind", classes)

    def with_effort(self, effort: Iterable[float] | str) -> Sites:
        """The same sites, with the effort behind each count, or its number of trials.

        Args:
            effort: a number for each site, or a column's name. Zero counts as missing.
        """
        numbers = numbers_in(list(self.column(effort)), "The efforts")
        if numbers.shape != (len(self),) or (numbers < 0).any():
            raise NetKrigError("Each point needs one effort, or number of trials, of zero or more.")
        return self.marked(effort=np.where(numbers > 0, numbers, np.nan)).with_role(
            "effort", effort
        )

    def with_errors(self, errors: Iterable[float] | str) -> Sites:
        """The same sites, with each value's known standard error. A model of them predicts the true
        value, and so keeps an exact one.

        Args:
            errors: a number for each site, in the values' own units, or a column's name. Zero is
                exact. Where one is missing, the noise is estimated.
        """
        numbers = numbers_in(list(self.column(errors)), "The errors")
        if numbers.shape != (len(self),):
            raise NetKrigError(f"There are {len(self):,} points but {numbers.size:,} errors.")
        if (is_wrong := (numbers < 0) | (numbers > 1e100)).any():
            raise NetKrigError(
                f"A standard error is zero or more, but there is {figure(numbers[is_wrong][0])}, "
                f"at {listing(self.labels[is_wrong].tolist())}. Empty the cell if it is not known."
            )
        return self.marked(error=numbers)

    def with_sources(self, sources: Iterable[object]) -> Sites:
        """The same sites, with the instrument or method behind each value. Each source has its own
        noise, and a model of them predicts a new measurement by the best one.

        Args:
            sources: a name for each site, or a column's name. Those with none make a source of
                their own.
        """
        return self.marked(instrument=self._names_in(sources, "Sources"))

    def _names_in(self, given: Iterable[object], what: str) -> AnyArray:
        names = class_names(self.column(given))
        if len(names) != len(self):
            raise NetKrigError(f"{what} need a name, or None, for each of {len(self):,} points.")
        return names

    def with_heights(self, heights: Iterable[float] | str) -> Sites:
        """The same sites in three dimensions, for `check_validity`.

        Args:
            heights: the metres of each site's height or depth, or a column's name.
        """
        numbers = numbers_in(list(self.column(heights)), "The heights")
        if numbers.shape != (len(self),) or not np.isfinite(numbers).all():
            raise NetKrigError("Each point needs a height or depth, in metres.")
        return self.marked(height=numbers)

    def with_times(self, times: Iterable[object], like: Sites | None = None) -> Sites:
        """The same sites, each at a time.

        Args:
            times: dates, date-times, years or numbers, as such or as text; or a column's name.
            like: for targets, the observed sites, so that the times are read as theirs were.
        """
        clock = like.clock if like else None
        found = read_times(self.column(times), lambda row: f"Time {row + 1}", clock)
        if len(found.values) != len(self):
            raise NetKrigError(f"There are {len(self):,} points but {len(found.values):,} times.")
        return self.marked(time=found.values, clock=found.clock).with_role("time", times)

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

    @cached_property
    def distinct(self) -> tuple[Sites, Indices]:
        """The sites that any field can tell apart, by position, time or replicate; and each row's
        number among them.
        """
        first, number = distinct_rows(self.positions[1], self.time, self.replicate)
        return (self if len(first) == len(self) else self.take(first)), number

    @property
    def piece(self) -> Indices:
        """A label shared by the sites that can reach each other."""
        if self.network is not None:
            return self.network.component[self.edge]
        if self.table is not None:
            return self.table.group[self.table_row]
        return np.zeros(len(self), np.intp)

    @property
    def is_on_paired_roads(self) -> bool:
        """Whether the two carriageways of a road count as one."""
        return self.network is not None and self.network.is_paired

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


def sites_at(network: Network, edge: Indices, offset: Floats) -> Sites:
    """The sites at these offsets, in metres, along these edges."""
    xy = network.xy_at(edge, offset)
    return Sites(
        xy=xy,
        space=network.surface.embed(xy),
        labels=np.arange(1, len(xy) + 1),
        surface=network.surface,
        centre=network.centre,
        location=Location(network, edge, offset, snap=np.zeros(len(xy))),
    )


def own_shares(sites: Sites) -> Floats:
    """The part of its road that each site's line is: a half on a paired carriageway, or else 1."""
    network = sites.network
    if network is None or not network.is_paired:
        return np.ones(len(sites))
    return network.carriageways.shares(sites.edge, sites.offset)


def on_one_carriageway(sites: Sites) -> Sites:
    """If the lines are paired, a model has one value for both halves of a road. So the sites on one
    half are moved across to the other.
    """
    if sites.network is None or not sites.network.is_paired:
        return sites
    return moved_to_one_side(sites)


def moved_to_one_side(sites: Sites) -> Sites:
    """Those on the second half of a dual carriageway go straight across to the first."""
    network = sites.lines
    edge, offset = network.carriageways.on_one_side(sites.edge, sites.offset)
    is_moved = (edge != sites.edge) | (offset != sites.offset)
    xy = np.where(is_moved[:, None], network.xy_at(edge, offset), sites.xy)
    match = np.where(is_moved, "", sites.match) if len(sites.match) else sites.match
    moved = sites.moved(edge=edge, offset=offset, match=match)
    return replace(moved, xy=xy, space=network.surface.embed(xy))


def measures_at(sites: Sites) -> dict[str, Floats]:
    """What the network's shape says of each site: on streams, its place in the river."""
    network = sites.lines
    if network.are_streams:
        return river_measures_at(sites)
    return road_measures_at(sites)


def road_measures_at(sites: Sites) -> dict[str, Floats]:
    """Betweenness, route length and the like."""
    return sites.shared("roads", lambda: sites.lines.measures.at(sites.edge, sites.offset))


def classes_around(sites: Sites) -> dict[str, Floats]:
    """How much line of each class lies about each site. Streams have no such measures."""
    network = sites.lines
    if network.are_streams:
        return {}
    return sites.shared("around", lambda: network.measures.classes_around(sites.edge, sites.offset))


def river_measures_at(sites: Sites) -> dict[str, Floats]:
    """The distance to the outlet, and the length of stream above."""
    streams = sites.lines.streams
    return sites.shared("rivers", lambda: place_in_river(streams, sites.edge, sites.offset))


def _concatenated(first: _Part, second: _Part) -> _Part:
    """An array that the second lacks is emptied."""
    own: Any = first
    changes = {}
    for name, column in arrays_of(first).items():
        other = getattr(second, name)
        if len(column):
            changes[name] = np.concatenate([column, other]) if len(other) else column[:0]
    return replace(own, **changes)
