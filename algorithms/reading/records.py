"""The observations as one row for each place and time, from a long table or from wide fields."""

from __future__ import annotations

from qgis.core import QgsField, QgsWkbTypes

from ...netkrig_core import NetKrigError
from ...netkrig_core.api.toolkit.cells import (
    coordinate_pairs,
    id_of,
    is_missing,
    require_distinct,
    rows_with_ids,
    times_in_names,
)
from ...netkrig_core.api.toolkit.messages import Note, counted, listing, warning
from ..layers.layer import Layer
from ..layers.values import new_field, unique_name
from ..running.run import Run
from .tables import read_table

NO_VALUE = "Choose the field to map under 'Measured value' (FIELD)."


def put_stations_first(run: Run) -> None:
    """Exchanges POINTS and TABLE if only the latter says where the stations are.

    A dialog lists the fields of POINTS for the value and the time, so there the readings go first.
    """
    if not run.has("TABLE") or run.has("X_FIELD"):
        return
    if not _has_places(run, "POINTS") and _has_places(run, "TABLE"):
        given = run.parameters
        for one, other in (("POINTS", "TABLE"), ("ID_FIELD", "TABLE_ID_FIELD")):
            given[one], given[other] = given.get(other), given.get(one)


def _has_places(run: Run, parameter: str) -> bool:
    source = run.read("Source", parameter)
    if source is not None and source.wkbType() != QgsWkbTypes.Type.NoGeometry:
        return True
    table = read_table(run.trial({}, run.progress), parameter)  # a trial logs nothing
    return bool(coordinate_pairs(table.fields.names()))


def as_records(run: Run, points: Layer) -> Layer:
    """Gives the points a row for each place and time, if a long table or wide fields hold them.

    Afterwards FIELD and TIME_FIELD name the result's own fields.
    """
    if run.algorithm.parameterDefinition("VALUE_FIELDS") is None:
        return points
    if not (run.has("VALUE_FIELDS") or run.has("FIELD")):
        raise NetKrigError(NO_VALUE)
    layer = _joined(run, points) if run.has("TABLE") else points
    run.parameters["COVARIATES"] = run.field_names("COVARIATES") + run.field_names(
        "TABLE_COVARIATES"
    )
    if run.has("VALUE_FIELDS") and run.has("FIELD"):
        run.tell([warning("VALUE_FIELDS is not used, since a measured value (FIELD) is chosen.")])
    elif run.has("VALUE_FIELDS"):
        if run.has("TIME_FIELD"):
            text = "TIME_FIELD is not used, since the names of the VALUE_FIELDS hold the times."
            run.tell([warning(text)])
        return _lengthened(run, layer)
    return layer


def _joined(run: Run, points: Layer) -> Layer:
    """The table's fields keep their names, since it is those that the user has chosen."""
    table = read_table(run, "TABLE")
    own, other = (run.text(name) for name in ("ID_FIELD", "TABLE_ID_FIELD"))
    if not (own or other):
        raise NetKrigError(
            "To join the table to the points, choose the field that holds the id in each "
            "(ID_FIELD and TABLE_ID_FIELD)."
        )
    own, other = own or other, other or own
    ids, wanted = (list(map(id_of, layer.cells(f))) for layer, f in ((points, own), (table, other)))
    require_distinct(filter(None, ids), points.where(own))
    owner_of = rows_with_ids(wanted, ids).tolist()
    kept = [row for row, owner in enumerate(owner_of) if owner >= 0]
    owners = [owner_of[row] for row in kept]
    if not kept:
        raise NetKrigError(
            f"{table.where(other)}, has none of the ids of the points. It has "
            f"{listing(sorted(set(wanted)))}; "
            f"their field '{own}' has {listing(ids)}."
        )
    if strangers := sorted({name for name, owner in zip(wanted, owner_of) if owner < 0}):
        text = (
            f"Left out {counted(len(table) - len(kept), 'row')} of the table whose id no point has."
        )
        run.tell([warning(text, (name or "(empty)" for name in strangers))])
    if unused := sorted(set(filter(None, ids)) - {ids[owner] for owner in owners}):
        run.tell([warning(f"The table has no row for {counted(len(unused), 'point')}.", unused)])
    fields = [QgsField(field) for field in points.fields]
    for field in fields:
        if table.has_field(field.name()):
            renamed = unique_name(field.name(), table.fields.names() + [f.name() for f in fields])
            own = renamed if field.name().lower() == own.lower() else own
            field.setName(renamed)
    rows = [(*points.rows[owner], *table.rows[row]) for owner, row in zip(owners, kept)]
    joined = points.remade(owners, [*fields, *table.fields], rows)
    joined.title, joined.ids = (
        f"{table.title}, joined to '{points.name}'",
        [table.ids[r] for r in kept],
    )
    run.parameters["ID_FIELD"] = own
    return joined


def _lengthened(run: Run, layer: Layer) -> Layer:
    names = list(dict.fromkeys(run.field_names("VALUE_FIELDS")))
    columns = [layer.cells(name) for name in names]
    subject, times = times_in_names(names)
    used = {layer.fields.lookupField(name) for name in names}
    others = [column for column in range(len(layer.fields)) if column not in used]
    fields = [layer.fields[column] for column in others]
    for parameter, name in (("TIME_FIELD", "measured"), ("FIELD", subject or "value")):
        is_text = parameter == "TIME_FIELD" or any(
            isinstance(c, str) for own in columns for c in own
        )
        fields.append(
            new_field(unique_name(name, [f.name() for f in fields]), "O" if is_text else "f")
        )
        run.parameters[parameter] = fields[-1].name()
    pairs = [
        (r, n)
        for n, own in enumerate(columns)
        for r, cell in enumerate(own)
        if not is_missing(cell)
    ]
    if not pairs:
        raise NetKrigError(f"{layer.title} has no value in the fields {listing(names)}.")
    rows = [(*(layer.rows[r][c] for c in others), times[n], columns[n][r]) for r, n in pairs]
    read = [f"'{name}' as {time}" for name, time in zip(names, times)]
    holes = len(names) * len(layer) - len(pairs)
    run.tell(
        [Note(f"The fields' names were read as times: {listing(read)}. Empty cells: {holes:,}.")]
    )
    return layer.remade([row for row, _ in pairs], fields, rows)
