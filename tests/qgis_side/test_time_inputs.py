"""Times as users supply them: layouts, spellings and slips."""

import numpy as np
import pytest
from qgis.core import (
    QgsProcessingException,
)

from support.layers import by_id, numbers, point_layer, table_layer
from support.monthly import (
    MONTH,
    MONTHS,
    PLACE,
    PLACES,
    VALUE,
    XY,
    krige,
    points,
    times_in,
)


@pytest.fixture(scope="module")
def plain_map():
    return krige()["OUTPUT"]


def as_a_table(form, folder):
    rows = [
        f"p{p};{MONTHS[m].strftime(form)};{str(v).replace('.', ',')}"
        for p, m, v in zip(PLACE, MONTH, VALUE)
    ]
    (folder / "long.csv").write_text("\n".join(["Logger export", "id;when;value", *rows]), "utf-8")
    return {
        "POINTS": point_layer(XY, id=[f"p{n}" for n in range(PLACES)]),
        "TABLE": str(folder / "long.csv"),
        "ID_FIELD": "id",
    }


def as_wide_fields():
    table = np.full((24, PLACES), None, object)
    table[MONTH, PLACE] = VALUE.tolist()
    columns = {f"temp_{month:%Y_%m}": cells for month, cells in zip(MONTHS, table)}
    return {
        "POINTS": point_layer(XY, **columns),
        "VALUE_FIELDS": list(columns),
        "FIELD": None,
        "TIME_FIELD": None,
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "form", ["%d/%m/%Y", "%m/%d/%y", "%b %Y", "%Y%m%d", "wide", "layer", "shuffled"]
)
def test_any_layout_and_spelling_gives_the_same_map(form, plain_map, tmp_path):
    if form == "layer":
        table = table_layer(
            site=[f" {p}.0" for p in PLACE], when=[str(MONTHS[m]) for m in MONTH], value=VALUE
        )
        changes = {
            "POINTS": point_layer(XY, site=list(range(PLACES)), value=[0] * PLACES),
            "TABLE": table,
            "TABLE_ID_FIELD": "site",
        }
    elif form == "shuffled":
        order = np.random.default_rng(0).permutation(len(VALUE))
        changes = {"POINTS": points(rows=order)}
    else:
        changes = as_wide_fields() if form == "wide" else as_a_table(form, tmp_path)
    found = krige(**changes)["OUTPUT"]
    assert times_in(found) == times_in(plain_map)
    assert numbers(found, "pred") == pytest.approx(numbers(plain_map, "pred"), rel=1e-4)


def test_rows_that_do_not_join_are_named():
    table = table_layer(
        id=[*PLACE.tolist(), 77], when=[*MONTH.tolist(), 3], value=[*VALUE.tolist(), 1.0]
    )
    said = krige(
        POINTS=point_layer([*XY, (0, 0)], id=[*range(PLACES), 99]), TABLE=table, ID_FIELD="id"
    )["log"].warnings
    assert "no point has. Affected: 77" in said and "no row for 1 point. Affected: 99" in said


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"TIMES": "2012-01-01 to 2200-01-01 by 1 day", "SPACING": 10},
            "past the limit.*in .*TIMES",
        ),
        ({"TIMES": "7"}, "TIMES.: these times are plain numbers"),
        ({"FIELD": None}, "Measured value"),
        (
            {"VALUE_FIELDS": ["value", "id"], "FIELD": None, "TIME_FIELD": None},
            "do not each hold a time",
        ),
        ({"PERIOD": "2020 to 2021", "SUMMARY": "memory:"}, "PERIOD.: nothing was observed"),
    ],
)
def test_a_slip_stops_the_run_before_the_fit(changes, message):
    with pytest.raises(QgsProcessingException, match=message):
        krige(FIXED="no.such=1", **changes)


def test_what_needs_a_time_is_said_to_be_unused_without_one():
    result = krige(TIME_FIELD=None, TIMES="2012", SUMMARY="memory:", VALUE_FIELDS=["id"])
    for text in ("TIMES is not used", "SUMMARY is empty", "VALUE_FIELDS is not used"):
        assert text in by_id(result["log"].warnings)
    assert result["SUMMARY"].featureCount() == 0 and result["CV_GAP_RMSPE"] is None


def test_an_ambiguous_date_is_named():
    with pytest.raises(
        QgsProcessingException, match=r"field 'when', feature \d+: '03/04/05' is ambiguous"
    ):
        krige(
            POINTS=points(["03/04/05", "06/07/08"] * (len(VALUE) // 2) + [None] * (len(VALUE) % 2))
        )
