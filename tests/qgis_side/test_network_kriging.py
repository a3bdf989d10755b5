import gc

import numpy as np
import pytest
from qgis.core import QgsProcessingException

from support import reference
from support.layers import columns_of, line_layer, numbers, point_layer, reprojected, run
from support.networks import lattice


def krige(*covariance, **parameters):
    return run("networkkriging", COVARIANCE=list(covariance) or ["auto"], **parameters)


def pems():
    points = reference.path("pems/sites.gpkg")
    return {
        "NETWORK": reference.path("pems/network.gpkg"),
        "POINTS": points,
        "TARGETS": points,
        "FIELD": "speed",
    }


@pytest.mark.parametrize(
    ("order", "expected", "within"), [(1, -1221.377, 0.25), (2, -1208.18, 0.75)]
)
def test_pems_matches_metricgraph(order, expected, within):
    result = krige(f"whittle_matern_{order}", ESTIMATION="ml", JUNCTIONS="ends", **pems())
    assert -result["NEG2LOGLIK"] / 2 == pytest.approx(expected, abs=within)


@pytest.mark.slow
def test_auto_on_pems(tmp_path):
    result = krige(COMPARISON="memory:", REPORT=str(tmp_path / "r.html"), **pems())
    table = columns_of(result["COMPARISON"])
    assert result["CV_RMSPE"] == pytest.approx(table["rmspe"][0])
    assert result["CV_RMSPE"] < 1.005 * 8.254  # MetricGraph's best, with its settings held
    assert table["chosen"] == [1] + [0] * 6 and "whittle_matern_2" in table["model"]
    assert table["log_score"][1:] == sorted(table["log_score"][1:])
    assert "Other models of the same data" in (tmp_path / "r.html").read_text("utf-8")


def test_rivals_are_fitted_only_for_a_comparison_and_change_no_map(town, tmp_path):
    plain, reported, compared = (
        krige(**town.inputs(**more))
        for more in ({}, {"REPORT": str(tmp_path / "r.html")}, {"COMPARISON": "memory:"})
    )
    assert "to compare with" not in plain["log"].steps
    assert reported["log"].steps.count("to compare with") == 1
    assert "Fitting whittle_matern_1, to compare with" in compared["log"].steps
    assert numbers(compared["OUTPUT"], "pred") == pytest.approx(numbers(plain["OUTPUT"], "pred"))


@pytest.mark.slow
def test_auto_on_albertas_raw_lines():
    inputs = {"NETWORK": reference.path("alberta/network.gpkg"), "FIELD": "non_motorised"}
    result = krige(POINTS=reference.path("alberta/sites.gpkg"), CV_BLOCKS=10, **inputs)
    assert result["CV_RMSPE"] <= 1.485 and 0.87 <= result["CV_COVERAGE"] <= 0.93
    assert result["BLOCK_RMSPE"] > result["CV_RMSPE"] and result["BLOCK_COVERAGE"] > 0.85
    at_a_camera, usual = np.quantile(numbers(result["OUTPUT"], "se"), (0, 0.5))
    assert at_a_camera > 0.4 and usual == pytest.approx(result["CV_RMSPE"], rel=0.15)


def test_middle_forks_fixed_model_matches_ssn2():
    result = krige(
        "tail_up", "tail_down", FIXED=reference.MIDDLE_FORK_FIXED, **reference.middle_fork()
    )
    theirs = reference.table("middlefork/ssn2_predictions.csv")
    assert numbers(result["OUTPUT"], "pid").tolist() == theirs["pid"].tolist()
    assert numbers(result["OUTPUT"], "pred") == pytest.approx(theirs["prediction"], abs=1e-3)
    assert numbers(result["OUTPUT"], "se") == pytest.approx(theirs["se"], abs=1e-3)
    assert (result["NEG2LOGLIK"], result["CV_RMSPE"]) == pytest.approx(
        (87.75363, 0.48438), abs=1e-3
    )


@pytest.mark.parametrize(
    ("covariance", "fixed", "expected"),
    [
        (["tail_up"], "", 83.783),
        (["tail_down"], "", 130.162),
        (
            ["tail_up", "tail_down", "euclidean"],
            "tail_down.kernel=spherical; euclidean.kernel=gaussian",
            76.635,
        ),
    ],
)
def test_middle_forks_fits_are_as_good_as_ssn2s(covariance, fixed, expected):
    found = krige(*covariance, FIXED=fixed, **reference.middle_fork())["NEG2LOGLIK"]
    assert expected - 1 < found <= expected + 0.05


def test_auto_on_middle_fork_takes_the_streams_and_keeps_a_nugget():
    result = krige(COMPARISON="memory:", **reference.middle_fork())
    table = columns_of(result["COMPARISON"])
    assert "tail_up" in table["model"][0] and table["rmspe"][0] < 0.5128  # SSN2's, for tail-up
    assert table["rmspe"][0] == pytest.approx(result["CV_RMSPE"])
    assert numbers(result["OUTPUT"], "se").min() > 0.1


@pytest.mark.parametrize(
    ("smoothness", "sill", "scale", "norm", "power", "criterion"),
    [
        (0.5, 24.54, 50.89, 2, 2, 246.28),
        (1, 21.14, 18.35, 2, 2, 243.50),
        (2, 18.70, 8.47, 2, 2, 245.45),
        (0.5, 67978.88, 36447.43, 12.35, 1, 249.31),
        (1, 9172.12, 215.49, 4.61, 1, 243.60),
        (2, 68.61, 5.65, 6.24, 1, 243.19),
    ],
)
def test_currieros_table_2(smoothness, sill, scale, norm, power, criterion):
    inputs = {
        "POINTS": reference.swiss()["POINTS"],
        "FIELD": "rain",
        "TRANSFORM": "sqrt",
        "KERNEL": "matern",
    }
    held = f"norm.smoothness={smoothness}; norm.power={power}"
    everything = f"{held}; norm.sill={sill}; norm.range={scale}; nugget=0"
    assert krige("norm", FIXED=everything, NORM=norm, **inputs)["NEG2LOGLIK"] / 2 == pytest.approx(
        criterion, abs=0.01
    )
    fitted = krige("norm", FIXED=held, NORM=2 if power == 2 else None, STARTS=2, **inputs)
    assert criterion - 0.2 < fitted["NEG2LOGLIK"] / 2 <= criterion + 0.01


@pytest.mark.parametrize(("column", "covariates"), [("ok", []), ("uk", ["altitude"])])
def test_gstat(column, covariates):
    result = krige(
        "euclidean", FIXED=reference.SWISS_FIXED, COVARIATES=covariates, **reference.swiss()
    )
    theirs = reference.table("swiss/gstat_predictions.csv")
    assert numbers(result["OUTPUT"], "pred") == pytest.approx(theirs[column], abs=1e-6)
    assert numbers(result["OUTPUT"], "se") ** 2 == pytest.approx(theirs[f"{column}_var"], abs=1e-6)


def test_the_power_variogram_is_the_limit_of_an_endless_range():
    inputs = {**reference.swiss(), "NORM": 1.5}
    power = krige(
        "norm", FIXED="norm.kernel=power; norm.power=1; norm.sill=0.5; nugget=1", **inputs
    )
    endless = krige("norm", FIXED="norm.range=1e7; norm.sill=5e6; nugget=1", **inputs)
    for name in ("pred", "se"):
        assert numbers(power["OUTPUT"], name) == pytest.approx(
            numbers(endless["OUTPUT"], name), rel=1e-4
        )
    assert power["NEG2LOGLIK"] == pytest.approx(endless["NEG2LOGLIK"], abs=0.01)


@pytest.mark.parametrize(("transform", "back"), [("log", np.exp), ("sqrt", np.square)])
def test_back_transforms_match_quadrature(town, transform, back):
    targets = {"TARGETS": point_layer([(50, 0), (400, 530)])}
    plain = krige("resistance", **town.inputs(**targets))["OUTPUT"]
    inputs = town.inputs(
        POINTS=town.points(value=back(town.values)), TRANSFORM=transform, **targets
    )
    found = krige("resistance", **inputs)["OUTPUT"]
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    draws = back(numbers(plain, "pred")[:, None] + numbers(plain, "se")[:, None] * nodes)
    mean = np.average(draws, 1, weights)
    assert numbers(found, "pred") == pytest.approx(mean, rel=1e-4)
    assert numbers(found, "se") ** 2 == pytest.approx(
        np.average(draws**2, 1, weights) - mean**2, rel=1e-3
    )
    for ours, theirs in (("lower", "lower"), ("upper", "upper"), ("median", "pred")):
        assert numbers(found, ours) == pytest.approx(back(numbers(plain, theirs)), rel=1e-4)


def test_a_random_intercept_is_learnt_and_is_uncertain_for_a_new_group(town):
    points = town.points(who=list("abcd") * 15, value=town.values + np.tile([-6, 0, 2, 6], 15))
    targets = point_layer([(50, 0)] * 3, who=["a", "d", "new"])
    found = krige(
        "whittle_matern_1", **town.inputs(POINTS=points, TARGETS=targets, GROUP_FIELD="who")
    )
    pred, se = (numbers(found["OUTPUT"], name) for name in ("pred", "se"))
    assert pred[1] - pred[0] == pytest.approx(12, abs=0.6) and se[2] > 4 * se[0]


def test_pems_replicates(tmp_path):
    table = reference.table("pems/replicates.csv")
    kept = (table["replicate"] <= 3) & np.isfinite(table["speed"])
    xy = np.column_stack([table["lon"], table["lat"]])[kept]
    points = point_layer(
        xy, "EPSG:4326", (0, 0), speed=table["speed"][kept], day=table["replicate"][kept]
    )
    inputs = {
        **pems(),
        "POINTS": points,
        "REPLICATE_FIELD": "day",
        "REPORT": str(tmp_path / "r.html"),
    }
    result = krige("whittle_matern_1", **inputs)
    assert columns_of(result["OUTPUT"])["replicate"] == np.repeat(["1", "2", "3"], 325).tolist()
    assert result["CV_CORRELATION"] > 0.7 and 0.85 < result["CV_COVERAGE"] < 0.95


@pytest.mark.parametrize(
    ("covariance", "change", "message"),
    [
        (
            "resistance",
            {"KERNEL": "gaussian"},
            "'gaussian' is not valid with resistance.*exponential, cauchy",
        ),
        ("tail_down", {"KERNEL": "hole"}, "not valid with tail_down.*exponential, spherical"),
        ("whittle_matern_1", {"KERNEL": "hole"}, "not valid with whittle_matern_1"),
        ("norm", {"KERNEL": "spherical"}, "not valid with norm.*matern"),
        (
            "norm",
            {"KERNEL": "matern", "NORM": 1, "FIXED": "norm.power=2"},
            "not a valid covariance",
        ),
        (
            "resistance",
            {"KERNEL": "powered_exponential", "FIXED": "resistance.power=1.5"},
            "at most 1",
        ),
        (
            "embedding",
            {"KERNEL": "spherical", "FIXED": "embedding.dimensions=5"},
            "1 to 3 dimensions",
        ),
        ("norm", {"FIXED": "norm.kernel=power", "ESTIMATION": "ml"}, "needs REML"),
        ("resistance", {"NETWORK": None}, "needs the lines"),
        ("euclidean", {"FLOW_FIELD": "kind"}, "'road' is not a number"),
        ("auto", {"FIXED": "typo.range=3"}, "no component"),
    ],
)
def test_invalid_models_are_refused(town, covariance, change, message):
    with pytest.raises(QgsProcessingException, match=message):
        krige(covariance, **town.inputs(**change))


def test_flow_connected_and_unconnected_variograms():
    fork = line_layer([[(-300, 400), (0, 0)], [(300, 400), (0, 0)], [(0, 0), (0, -500)]])
    points = point_layer([(-60, 80), (180, 240), (0, -200)], v=[1, 7, 3])
    inputs = {"NETWORK": fork, "POINTS": points, "FIELD": "v", "BREAKS": "0 1000", "STREAMS": True}
    table = columns_of(run("variogram", **inputs)["OUTPUT"])
    assert table["class"] == ["all", "flow-connected", "flow-unconnected"]
    assert table["gamma"][1:] == pytest.approx([(4 + 16) / 4, 18])


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        ("reducedrankkriging", {"EUCLIDEAN": True, "KNOTS": 15, "COVARIATES": ["kind"]}),
        (
            "networkkriging",
            {"COVARIANCE": ["whittle_matern_2"], "CONSTANT_VARIANCE": True, "TRANSFORM": "log"},
        ),
        (
            "networkkriging",
            {"COVARIANCE": ["embedding", "norm"], "GROUP_FIELD": "kind", "TOLERANCE": 3},
        ),
        (
            "networkkriging",
            {"COVARIANCE": ["euclidean"], "ANISOTROPY": True, "REPLICATE_FIELD": "kind"},
        ),
    ],
)
def test_a_saved_model_predicts_the_same(town, tmp_path, algorithm, options):
    model, inputs = str(tmp_path / "m.json"), town.inputs(SPACING=100)
    fitted = run(algorithm, MODEL=model, **inputs, **options)["OUTPUT"]
    for network in (inputs["NETWORK"], reprojected(inputs["NETWORK"], "EPSG:4326")):
        again = run("predict", MODEL=model, NETWORK=network, SPACING=100.001)["OUTPUT"]
        assert again.fields().names() == fitted.fields().names()
        for name in ("pred", "se"):
            assert numbers(again, name) == pytest.approx(numbers(fitted, name), rel=1e-6)
    with pytest.raises(QgsProcessingException, match="another network"):
        run("predict", MODEL=model, NETWORK=line_layer(lattice(7, 200.0), kind=["road"] * 14))


def test_saved_stream_and_planar_models(tmp_path):
    model = str(tmp_path / "m.json")
    for covariance, inputs in (
        ("tail_up", reference.middle_fork()),
        ("euclidean", reference.swiss()),
    ):
        fitted = krige(covariance, MODEL=model, **inputs)["OUTPUT"]
        again = run(
            "predict", MODEL=model, NETWORK=inputs.get("NETWORK"), TARGETS=inputs["TARGETS"]
        )
        assert numbers(again["OUTPUT"], "se") == pytest.approx(numbers(fitted, "se"))


def test_limits_are_fitted_and_have_no_residual(town):
    values = numbers(town.points(), "value")
    limit = float(f"{np.quantile(values, 0.4):.2f}")
    cells = [
        f"< {limit}".replace(".", ",") if value < limit else f"{value:.4f}" for value in values
    ]
    whole, cut, emptied = (
        krige(
            "resistance", CROSS_VALIDATION="memory:", **town.inputs(POINTS=town.points(value=given))
        )
        for given in (values.tolist(), cells, [None if c[0] == "<" else c for c in cells])
    )
    means = [numbers(result["OUTPUT"], "pred").mean() for result in (whole, cut, emptied)]
    assert abs(means[1] - means[0]) < 0.3 * (means[2] - means[0])
    assert (
        np.isnan(numbers(cut["CROSS_VALIDATION"], "residual")).tolist() == (values < limit).tolist()
    )
    assert f"{np.sum(values < limit)} below a limit" in cut["log"].text


def test_a_run_is_freed_without_the_garbage_collector(town):
    """Collected later, its layers would crash a QGIS that has closed."""

    def runs():
        return sum(type(found).__name__ == "Run" for found in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        before = runs()
        run("networkkriging", **town.inputs())
        assert runs() <= before
    finally:
        gc.enable()
