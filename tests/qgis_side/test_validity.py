import numpy as np
import pytest
from qgis.core import QgsProcessingException

from support import reference
from support.layers import columns_of, line_layer, numbers, point_layer, run, table_layer
from support.networks import RING

PAPER = ["exponential", "spherical", "gaussian", "cauchy", "hole"]
SQUARE = [(0, 0), (1, 0), (0, 1), (1, 1)]


def alberta():
    return {
        "POINTS": reference.path("alberta/sites.gpkg"),
        "DISTANCES": reference.path("alberta/published_distances.csv"),
        "ID_FIELD": "id",
    }


def limits(column="limit", **parameters):
    table = columns_of(
        run("pdcheck", LIMITS="memory:", **{"KERNELS": PAPER, **parameters})["LIMITS"]
    )
    return dict(zip(table["kernel"], table[column]))


def passing(**parameters):
    return [kernel for kernel, limit in limits(**parameters).items() if limit is None]


def proved(**parameters):
    kernels = [*PAPER, "matern", "powered_exponential"]
    return [name for name, yes in limits("theorem", KERNELS=kernels, **parameters).items() if yes]


@pytest.mark.slow
def test_albertas_limits():
    expected = dict(zip(PAPER, [28506, 16170, 2599, 3324, 602]))
    assert limits(**alberta()) == pytest.approx(expected, rel=0.001)
    assert passing(**alberta(), METRIC="euclidean") == PAPER


def test_figure_2_circle():
    angles = 2 * np.pi * np.arange(12) / 11
    corners = 100 * np.column_stack([np.cos(angles), np.sin(angles)])
    inputs = {"NETWORK": line_layer([corners]), "POINTS": point_layer(corners[:11])}
    assert passing(**inputs) == ["exponential", "spherical"]
    assert proved(**inputs) == ["exponential"]


def test_figure_2_tree():
    def place(node):
        depth = int(np.log2(node))
        return 6400 * (node - 2**depth + 0.5) / 2**depth, 500 * depth

    def steps(a, b):
        return 0 if a == b else 1 + steps(min(a, b), max(a, b) // 2)

    pairs = [(a, b) for a in range(1, 128) for b in range(1, a)]
    unit = table_layer(
        origin=[a for a, _ in pairs],
        target=[b for _, b in pairs],
        distance=[steps(*p) for p in pairs],
    )
    assert passing(DISTANCES=unit) == ["exponential"]
    tree = line_layer([[place(node // 2), place(node)] for node in range(2, 128)])
    assert proved(NETWORK=tree, POINTS=point_layer([place(n) for n in range(1, 128)])) == [
        "exponential"
    ]


def test_figure_2_grid():
    nodes = [(100 * x, 100 * y) for y in range(5) for x in range(5)]
    links = [[a, b] for a in nodes for b in nodes if a < b and np.hypot(*np.subtract(a, b)) == 100]
    points = point_layer(nodes)
    assert passing(NETWORK=line_layer(links), POINTS=points) == ["exponential"]
    # The paper's text names only the first missing link. It takes two more to fail.
    missing = [[(0, 0), (100, 0)], [(100, 200), (200, 200)], [(200, 100), (200, 200)]]
    irregular = line_layer([link for link in links if link not in missing])
    assert passing(NETWORK=irregular, POINTS=points) == []
    assert passing(NETWORK=irregular, POINTS=points, METRIC="resistance")[0] == "exponential"


def test_currieros_four_points(tmp_path):
    model = {"KERNEL": "gaussian", "RANGE": 2, "SILL": 20, "METRIC": "norm", "NORM": 1}
    inputs = {"POINTS": point_layer(SQUARE), **model}
    result = run("pdcheck", SITES="memory:", REPORT=str(tmp_path / "r.html"), **inputs)
    assert result["POSITIVE_DEFINITE"] is False
    assert (result["MIN_EIGENVALUE"], result["MENDING_NUGGET"]) == pytest.approx(
        (-3.8, 3.8), abs=0.006
    )
    weights = numbers(result["SITES"], "weight")
    assert weights * np.sign(weights[0]) == pytest.approx([0.5, -0.5, -0.5, 0.5])
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "embed in a Euclidean space?</td><td>No" in page and "Yes, in 2 dimensions" in page
    assert page.index("Valid by theorem</h2>") < page.index("Tested on") < page.index("What to use")
    assert run("pdcheck", NUGGET=3.81, **inputs)["POSITIVE_DEFINITE"] is True


def test_a_model_that_passes_on_the_observations_and_fails_with_a_target(tmp_path):
    """Three ends of a star are an equilateral triangle, but no plane holds its centre too."""
    ends = [(100, 0), (-100, 0), (0, 100)]
    inputs = {"NETWORK": line_layer([[(0, 0), end] for end in ends]), "POINTS": point_layer(ends)}
    inputs.update(KERNELS=["gaussian"], RANGE=300)
    assert run("pdcheck", **inputs)["POSITIVE_DEFINITE"] is True
    inputs.update(TARGETS=point_layer([(0, 0), (100, 0)]), REPORT=str(tmp_path / "report.html"))
    joint = run("pdcheck", TARGET_VARIANCES="memory:", LIMITS="memory:", **inputs)
    assert (joint["POSITIVE_DEFINITE"], joint["NEGATIVE_VARIANCES"]) == (False, 0)
    near, far = np.exp(-1 / 9), np.exp(-4 / 9)
    by_hand = 1 - 2 * near + (1 + 2 * far) / 3
    assert numbers(joint["TARGET_VARIANCES"], "variance") == pytest.approx([by_hand, 0])
    assert by_hand < 0 and joint["NEGATIVE_TARGETS"] == 1
    table = columns_of(joint["LIMITS"])
    assert table["limit"] == [None] and table["joint_limit"][0] < 300


def test_theorems_follow_the_structure():
    points = point_layer([(0, 0), (50, 0), (100, 0), (100, 0)])
    figure_eight = [RING, [(100, 0), (200, -50), (200, 50), (100, 0)]]
    theta = line_layer([RING, [(0, 0), (100, 100)]])
    assert len(proved(NETWORK=line_layer([RING[:4]]), POINTS=points)) == 7
    assert proved(NETWORK=line_layer(figure_eight), POINTS=points) == ["exponential"]
    assert proved(NETWORK=theta, POINTS=points) == []
    rough = proved(NETWORK=theta, POINTS=points, METRIC="resistance", FIXED="smoothness=.4;power=1")
    assert rough == ["exponential", "matern", "powered_exponential"]
    assert proved(POINTS=points, METRIC="norm", NORM=1.6) == ["exponential", "powered_exponential"]
    assert proved(POINTS=points, METRIC="norm", NORM=3) == ["exponential"]


@pytest.mark.parametrize("metric", ["euclidean", "resistance", "norm"])
def test_what_is_proved_never_fails_through_rounding(town, metric):
    points = point_layer([*town.xy, *town.xy[:3], *town.xy[:3] + 0.001])
    inputs = town.inputs(POINTS=points, METRIC=metric, NORM=1.7, RANGE=1e5, LIMITS="memory:")
    result = run("pdcheck", **inputs)
    table = columns_of(result["LIMITS"])
    assert {limit for limit, yes in zip(table["limit"], table["theorem"]) if yes} == {None}
    assert (result["POSITIVE_DEFINITE"], result["NEGATIVE_VARIANCES"]) == (True, 0)


def test_a_broken_triangle_is_named_and_a_sample_is_no_proof(town, tmp_path):
    table = table_layer(origin=["a", "a", "b"], target=["b", "c", "c"], distance=[1, 5, 1])
    run("pdcheck", DISTANCES=table, RANGE=9, REPORT=str(tmp_path / "r.html"))
    assert "From a to c, going by b saves 3 m" in (tmp_path / "r.html").read_text("utf-8")
    warnings = run("pdcheck", SAMPLE=20, **town.inputs())["log"].warnings
    assert "random 20 of the 60 points" in warnings and "no proof" in warnings


def fits_on_alberta(last, **parameters):
    breaks = ", ".join(map(str, [0, *range(5000, last + 1, 2500)]))
    inputs = {**alberta(), "FIELD": "non_motorised", "BREAKS": breaks, **parameters}
    table = columns_of(run("variogram", FITS="memory:", KERNELS=PAPER, **inputs)["FITS"])
    rows = [dict(zip(table, row)) for row in zip(*table.values())]
    return {(row["kernel"], row["estimation"], row["has_nugget"]): row for row in rows}


def test_table_1_without_a_nugget():
    fits = fits_on_alberta(55_000)
    expected = {
        "spherical": (4.789, 36393, 31),
        "gaussian": (4.700, 15710, 97),
        "cauchy": (5.123, 12099, 121),
        "hole": (4.249, 7857, 124),
    }
    for kernel, (sill, scale, negatives) in expected.items():
        fit = fits[kernel, "wls", 0]
        assert (fit["sill"], fit["range"]) == pytest.approx((sill, scale), rel=2e-4)
        assert (fit["negatives"], fit["valid"], fit["rmspe"]) == (negatives, 0, None)


def test_the_papers_125_is_under_a_metre_of_range_away():
    inputs = {**alberta(), "KERNELS": ["hole"], "SILL": 4.249}
    found = [run("pdcheck", RANGE=r, **inputs)["NEGATIVE_VARIANCES"] for r in (7856, 7857)]
    assert found == [125, 124]


@pytest.mark.parametrize(
    ("metric", "last", "rows"),
    [
        (
            "shortest",
            55_000,
            [
                (4.9, 28.6, 1.1, 1, 0, 0.672, 1.483, 0.866),
                (3.6, 43.7, 1.2, 1, 0, 0.659, 1.507, 0.858),
                (3.2, 22.3, 1.8, 0, 0, 0.603, 1.692, 0.782),
                (4.1, 21.8, 1.7, 1, 0, 0.613, 1.593, 0.828),
                (2.5, 8.9, 1.8, 0, 1, None, None, None),
            ],
        ),
        (
            "euclidean",
            40_000,
            [
                (4.6, 15.9, 1.0, 1, 0, 0.664, 1.496, 0.883),
                (3.6, 30.0, 1.3, 1, 0, 0.665, 1.492, 0.883),
                (3.1, 15.1, 1.8, 1, 0, 0.640, 1.537, 0.866),
                (3.9, 14.1, 1.7, 1, 0, 0.654, 1.512, 0.879),
                (2.5, 6.2, 1.9, 1, 0, 0.617, 1.573, 0.866),
            ],
        ),
    ],
)
def test_table_1_by_cwls(metric, last, rows):
    fits = fits_on_alberta(last, METRIC=metric)
    for kernel, row in zip(PAPER, rows):
        fit = fits[kernel, "cwls", 1]
        assert (fit["sill"], fit["range"] / 1000, fit["nugget"]) == pytest.approx(row[:3], abs=0.05)
        scores = [fit[name] for name in ("valid", "negatives", "corr", "rmspe", "coverage")]
        assert scores == pytest.approx(row[3:], abs=0.001)


def test_a_variogram_by_hand():
    points = point_layer([(0, 0), (10, 0), (0, 10), (0, 35)], v=[1, 2, 5, 14])
    inputs = {"POINTS": points, "FIELD": "v", "METRIC": "euclidean", "BREAKS": "0; 12,5; 30"}
    found = columns_of(run("variogram", DIRECTIONS=2, **inputs)["OUTPUT"])
    assert (found["class"][:2], found["pairs"][:2]) == (["all", "all"], [2, 2])
    assert found["gamma"][:2] == pytest.approx([(1 + 16) / 4, (9 + 81) / 4])
    assert found["distance"][:2] == pytest.approx([10, (200**0.5 + 25) / 2])
    assert found["robust"][0] == pytest.approx(1.5**4 / (0.457 + 0.494 / 2) / 2)
    first_bins = {
        c: g for c, g, low in zip(found["class"], found["gamma"], found["lower"]) if not low
    }
    assert (first_bins["0°"], first_bins["90°"]) == pytest.approx((8, 0.5))


def test_streamed_pairs_equal_all_pairs_of_the_residuals(tmp_path):
    from scipy.spatial.distance import pdist

    random = np.random.default_rng(0)
    xy, x = random.uniform(0, 1000, (1300, 2)), random.normal(size=1300)
    values = 3 * x + random.normal(size=1300)
    inputs = {"POINTS": point_layer(xy, v=values, x=x), "FIELD": "v", "COVARIATES": ["x"]}
    report = {"REPORT": str(tmp_path / "r.html"), "SAMPLE": 50, "DIRECTIONS": 4}
    result = run("variogram", BREAKS="100 300 700", **inputs, **report)
    squares = pdist((values - np.polyval(np.polyfit(x, values, 1), x))[:, None], "sqeuclidean")
    bins = np.digitize(pdist(xy), [100, 300, 700])
    assert numbers(result["OUTPUT"], "pairs")[:2].tolist() == [(bins == b).sum() for b in (1, 2)]
    expected = [squares[bins == b].mean() / 2 for b in (1, 2)]
    assert numbers(result["OUTPUT"], "gamma")[:2] == pytest.approx(expected)
    assert "distances are straight" in result["log"].warnings


@pytest.mark.parametrize(
    ("algorithm", "change", "message"),
    [
        ("variogram", {"BREAKS": "5, 3"}, "rising edges"),
        ("variogram", {"BREAKS": "0, far"}, "'far' is not a number"),
        ("variogram", {"BREAKS": "1e6, 2e6"}, "No pair"),
        ("variogram", {"DIRECTIONS": 4}, "straight-line"),
        ("pdcheck", {"RANGE": 0}, "above zero"),
        ("pdcheck", {"FIXED": "power=3"}, "at most 2"),
        ("pdcheck", {"POINTS": None}, "Choose a point layer"),
    ],
)
def test_mistakes_are_explained(town, algorithm, change, message):
    with pytest.raises(QgsProcessingException, match=message):
        run(algorithm, **town.inputs(**change))
