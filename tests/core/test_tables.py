import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import netkrig_core as nk
from netkrig_core.support.labels import label, spreadsheet_safe
from netkrig_core.support.numbers import read_numbers, read_numbers_or_categories

NAN = np.nan


def numbers(cells):
    return read_numbers(cells, lambda row: f"row {row}")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (
            [" 3.5", "3,5", "1 234,5", "1e3", "\u22122", "1'234.5"],
            [3.5, 3.5, 1234.5, 1e3, -2, 1234.5],
        ),
        ([None, NAN, np.inf, "NA", "n/a", "", " ", "-Inf", "1e999"], [NAN] * 9),
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1,234", "1,234.5"], [1234, 1234.5]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["1.234", "7"], [1.234, 7]),
        (["0,123", "1234,567"], [0.123, 1234.567]),
    ],
)
def test_numbers_in_text(cells, expected):
    assert numbers(cells) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    "cells", [["1,234", "7"], ["1,234", "2.5"], ["1.234", "2,5"], ["<0.05"], ["1_0"], ["1 2"]]
)
def test_doubtful_text_is_quoted_not_guessed(cells):
    with pytest.raises(nk.NetKrigError, match=f"row 0: '{cells[0]}'"):
        numbers(cells)


def test_codes_are_categories_but_a_stray_word_among_numbers_is_named():
    assert read_numbers_or_categories(["1", "2", "2A"], str).dtype == object
    assert read_numbers_or_categories(["1", "2,5", None], str)[1] == 2.5
    for cells in (["0.1", "<0.05"], [*map(str, range(30)), "broken"]):
        with pytest.raises(nk.NetKrigError, match=cells[-1]):
            read_numbers_or_categories(cells, str)


def test_labels():
    assert {label(cell) for cell in (7, 7.0, "7", "7.0", " 7", "7,0")} == {"7"}
    assert label("007") != label("7")
    assert [spreadsheet_safe(text) for text in ("=1+1", "-5", "a=1")] == ["'=1+1", "-5", "a=1"]
    assert label(spreadsheet_safe("=1+1")) == "=1+1"


EXPECTED = [[0, 1.5, 2], [1.5, 0, 3], [2, 3, 0]]
SQUARE = "id,7,Zürich,c\n7,0,1.5,2\nZürich,1.5,0,3\nc,2,3,0\n"
LONG = "origin,target,distance\n7,Zürich,1.5\n7,c,2\nZürich,c,3\n"


def matrix_from(tmp_path, text, encoding="utf-8", labels=("7", "Zürich", "c")):
    path = tmp_path / "table.csv"
    path.write_bytes(text.encode(encoding))
    points = [(i, 0) for i in range(len(labels))]
    return nk.distance_matrix(nk.locate(points, nk.read_distance_table(path), labels=labels))


@pytest.mark.parametrize(
    "text",
    [
        SQUARE,
        LONG,
        SQUARE.replace("id,", ",", 1),
        SQUARE.replace("id,", "", 1),
        "id,7,Zürich,c\n7,0,1.5,2\nZürich,,0,3\nc,,,0\n",
        "id,7,Zürich,c\n7,0\nZürich,1.5,0\nc,2,3,0\n",
        "id,c,7.0,Zürich\nZürich,3,1.5,0\nc,0,2,3\n 7,2,0,1.5\n",
        "Distances in metres\n\n" + SQUARE + "\n,,,\n",
        "Distances,,\n,,\n" + LONG,
        SQUARE.replace(",", ";").replace(".", ","),
        "sep=;\r\n" + LONG.replace(",", ";").replace("\n", "\r\n"),
        LONG.replace(",", "\t"),
        SQUARE.replace(",", ",,"),
        LONG.partition("\n")[2],
        LONG + "c,Zürich,3.0001\nc,c,0\n",
        "fid,Distance,To,From\n1,1.5,7,Zürich\n2,2,7,c\n3,3,c,Zürich\n",
        LONG.replace("origin,target,distance", "von,nach,Länge"),
    ],
)
def test_every_layout_gives_the_same_distances(tmp_path, text):
    assert matrix_from(tmp_path, text) == pytest.approx(np.array(EXPECTED), rel=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_every_encoding_gives_the_same_distances(tmp_path, encoding):
    assert matrix_from(tmp_path, SQUARE, encoding).tolist() == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG + "c,7,2.5\n", "asymmetric.*'7' to 'c' is 2, but 'c' to '7' is 2.5"),
        (LONG.replace(",2", ",-2"), "negative distance: '7' to 'c' is -2"),
        (LONG.replace(",2", ",NA"), "missing distances.*'7' to 'c'"),
        (LONG.replace(",2", ",far"), "from '7' to 'c': 'far' is not a number"),
        (LONG.replace(",c,", ",d,"), "lacks 1 id of the points: 'c'"),
        (LONG + "c,c,4\n", "distance from itself"),
        (LONG.replace("1.5", "1,5"), "more cells than its header"),
        (SQUARE + "c,2,3,0\n", "repeats the ids 'c'"),
        ("a,b,c,d\n1,2,3,4\n", "neither long"),
        ("", "holds no data"),
    ],
)
def test_a_bad_table_names_the_cause(tmp_path, text, message):
    with pytest.raises(nk.NetKrigError, match=message):
        matrix_from(tmp_path, text)


def test_empty_cells_between_groups_mean_unreachable(tmp_path):
    found = matrix_from(tmp_path, "origin,target,distance\n7,Zürich,1\n7,c,\nZürich,c,\n")
    assert found[0].tolist() == [0, 1, np.inf]


@settings(max_examples=400)
@given(st.lists(st.text("0123456789.,e-+ '\xa0\u0663n<", max_size=8), max_size=5))
def test_any_text_gives_numbers_or_a_users_error(cells):
    try:
        assert not np.isinf(numbers(cells)).any()
    except nk.NetKrigError as error:
        assert "row" in str(error)


CELLS = ["", "a", "b", "1", "2.5", "-1", "origin", "target", "distance", "fid", '"', "\0", "# "]


@settings(max_examples=600)
@given(st.lists(st.lists(st.sampled_from(CELLS), max_size=5), max_size=6), st.sampled_from(",;\t"))
def test_any_file_gives_a_table_or_a_users_error(tmp_path_factory, rows, separator):
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_text("\n".join(separator.join(row) for row in rows))
    try:
        assert (nk.read_distance_table(path).distance >= 0).all()
    except nk.NetKrigError as error:
        assert "fuzz.csv" in str(error)
