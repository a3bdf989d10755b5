import numpy as np
import pytest

import netkrig_core as nk
from netkrig_core.data.tables.covariance_table import read_covariance

CURRIERO = 20 * np.exp(
    -(np.array([[0, 1, 1, 2], [1, 0, 2, 1], [1, 2, 0, 1], [2, 1, 1, 0]]) ** 2) / 4
)


def test_currieros_four_points():
    check, as_printed = nk.check_covariance(CURRIERO), nk.check_covariance(CURRIERO.round(2))
    assert as_printed.eigenvalues == pytest.approx([58.52, 12.64, 12.64, -3.80])
    assert not check.passes and np.abs(check.lowest.vector) == pytest.approx([0.5] * 4)
    assert nk.check_covariance(CURRIERO + 1.001 * check.mending_nugget * np.eye(4)).passes
    square = nk.locate([(0, 0), (0, 1), (1, 0), (1, 1)])
    judged = nk.check_validity(square, "gaussian", range=2, sill=20, metric="norm", norm=1)
    assert judged.min_eigenvalue == pytest.approx(check.min_eigenvalue) and judged.limit < 2


def test_a_fault_among_small_variances_is_not_hidden_by_a_large_one():
    matrix = np.pad(1e-12 * CURRIERO, (0, 1))
    matrix[4, 4] = 1e8
    assert not nk.check_covariance(matrix).passes


@pytest.mark.parametrize("form", ["{:.4f}", "{:.5g}"])
def test_a_failure_that_rounding_explains_is_told_apart(form):
    x = np.linspace(0, 1, 30)
    smooth = 3 * np.exp(-(np.subtract.outer(x, x) ** 2))
    rounded = np.vectorize(lambda cell: float(form.format(cell)))
    assert nk.check_covariance(smooth).passes
    assert "rounded to 0.0001" in nk.check_covariance(rounded(smooth)).notes[0].text
    assert not nk.check_covariance(rounded(CURRIERO)).notes


@pytest.mark.parametrize(
    "text",
    [
        "4 1 -2/1 5 0.5/-2 0.5 6",
        "4/1 5/-2 0.5 6",
        "V1 V2 V3/4 1 -2/1 5 0.5/-2 0.5 6",
        "0 1 2/4 1 -2/1 5 0.5/-2 0.5 6",
        "_ V1 V2 V3/1 4 1 -2/2 1 5 0.5/3 -2 0.5 6",
        "_ 0 1 2/0 4 1 -2/1 1 5 0.5/2 -2 0.5 6",
        "a b c/a 4 1 -2/b 1 5 0.5/c -2 0.5 6",
        "id a b c/c -2 0.5 6/a 4 1 -2/b 1 5 0.5",
        "id a b c/a 4 1 -2/b _ 5 0.5/c _ _ 6",
        "i j cov/a a 4/a b 1/a c -2/b b 5/c b 0.5/c c 6",
        "_ Var1 Var2 value/1 a a 4/2 a b 1/3 a c -2/4 b b 5/5 c b 0.5/6 c c 6",
        "c i j/4 a a/1 a b/-2 a c/5 b b/0.5 c b/6 c c",
        "0 101 102 103/101 4 1 -2/102 1 5 0.5/103 -2 0.5 6",
        "field_1 0 1 2/0 4 1 -2/1 1 5 0.5/2 -2 0.5 6",
        "fid field_1 field_2 field_3/1 4 1 -2/2 1 5 0.5/3 -2 0.5 6",
        "Field1 Field2 Field3/4/1 5/-2 0.5 6",
        "a 4 1 -2/b 1 5 0.5/c -2 0.5 6",
        "level_0 level_1 0/a a 4/a b 1/a c -2/b b 5/c b 0.5/c c 6",
        "1 1 4/1 2 1/1 3 -2/2 2 5/3 2 0.5/3 3 6",
    ],
)
def test_layouts(text):
    rows = [[cell.strip("_") for cell in row.split()] for row in text.split("/")]
    found = nk.check_covariance(read_covariance(rows, "M")[1]).eigenvalues
    assert found[::-1] == pytest.approx(np.linalg.eigvalsh([[4, 1, -2], [1, 5, 0.5], [-2, 0.5, 6]]))


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0.5], [0.4, 1]], "not symmetric.*0.5 and 0.4"),
        ([[1, np.nan], [np.nan, 1]], "no number for '0' and '1'"),
        ([[1, 2, 3]], "square"),
    ],
)
def test_what_is_no_matrix_is_refused(matrix, message):
    with pytest.raises(nk.NetKrigError, match=message):
        nk.check_covariance(matrix)


@pytest.mark.parametrize(("norm", "is_valid"), [(1, True), (1.5, True), (4, False), (100, False)])
def test_richards_conditions_in_three_dimensions(norm, is_valid):
    x, y, z = 10.0 * np.indices((6, 6, 6)).reshape(3, -1)
    solid = nk.locate(np.column_stack([x, y])).with_heights(z)
    check = nk.check_validity(solid, metric="norm", norm=norm)
    assert check.distances[0, -1] == pytest.approx(50 * 3 ** (1 / norm))
    assert check.passes == check.theory.covers(check.scans[0].candidate) == is_valid
    plane = nk.locate(10.0 * np.indices((14, 14)).reshape(2, -1).T)
    assert nk.check_validity(plane, metric="norm", norm=norm).passes


@pytest.mark.parametrize("corner", ["#DIV/0!", "(4.5)"])
def test_a_slip_in_the_first_cell_does_not_turn_numbers_into_ids(corner):
    with pytest.raises(nk.NetKrigError, match="row '1', column '1'"):
        read_covariance([[corner, "1", "2"], ["1", "5", "0"], ["2", "0", "6"]], "M")


def test_three_rows_of_whole_numbers_are_no_long_table():
    rows = [["a", "b", "c"], *(np.eye(3, dtype=int) + 1).tolist()]
    assert read_covariance(rows, "M")[1].tolist() == rows[1:]
