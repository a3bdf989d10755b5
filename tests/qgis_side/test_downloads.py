"""Files as they are downloaded, or as R and shapefiles leave them."""

import numpy as np
import pytest
from qgis.core import QgsProcessingException

import netkrig_core as nk
from support.jobs import MEASURING, essence, job
from support.layers import columns_of, line_layer, numbers, point_layer, saved

NAMES = [f"Site {number}" for number in range(60)]
DOTTED = [name.replace(" ", ".") for name in NAMES]


def square(header, names, distances):
    return [header, *([name, *row] for name, row in zip(names, distances))]


def melted(header, names, distances):
    pairs = enumerate(np.ndindex(distances.shape), start=1)
    return [header, *([n, names[a], names[b], distances[a, b]] for n, (a, b) in pairs)]


@pytest.mark.parametrize(
    ("layout", "header", "names", "ids"),
    [
        (square, ["", *DOTTED], NAMES, NAMES),
        (square, DOTTED, DOTTED, NAMES),
        (square, ["", *(f"X{n}" for n in range(60))], range(60), list(range(60))),
        (square, ["", *NAMES], [name.replace(" ", "\xa0") for name in NAMES], NAMES),
        (square, ["", *NAMES], NAMES, [name.replace(" ", "\xa0") for name in NAMES]),
        (melted, ["", "Var1", "Var2", "value"], NAMES, NAMES),
        (melted, ["Var1", "Var2", "value"], NAMES, NAMES),
        (melted, ["X", "a", "b", "metres"], NAMES, NAMES),
    ],
)
def test_a_table_from_r_gives_the_clean_tables_result(town, tmp_path, layout, header, names, ids):
    rows = layout(header, names, nk.distance_matrix(town.sites))
    (tmp_path / "d.csv").write_text(
        "".join(",".join(map(str, row)) + "\n" for row in rows), "utf-8"
    )
    inputs = {"POINTS": town.points(id=ids), "FIELD": "value", "ID_FIELD": "id"}
    found = job("interpolate", **inputs, DISTANCES=str(tmp_path / "d.csv"))
    assert found["CV_RMSPE"] == pytest.approx(job("interpolate", **town.inputs())["CV_RMSPE"])


def test_a_name_that_a_shapefile_shortened_is_pointed_to(town, tmp_path):
    points = town.points(elevation_metres=town.xy[:, 0])
    inputs = town.inputs(POINTS=points, TARGETS=saved(points, tmp_path / "t.shp"))
    with pytest.raises(QgsProcessingException, match="there is 'elevation_', probably the same"):
        job("networkkriging", **inputs, COVARIATES=["elevation_metres"])


@pytest.mark.parametrize("algorithm", [n for n in MEASURING if n != "reducedrankkriging"])
def test_a_lost_point_is_left_out_without_lines_too(town, algorithm):
    stray = point_layer([*town.xy, (0, -3e6)], value=np.append(town.values, 3.0))
    plain = {"FIELD": "value", "TARGETS": town.points(), "COVARIANCE": ["euclidean"]}
    found, clean = (job(algorithm, POINTS=points, **plain) for points in (stray, town.points()))
    assert "very far from all the others" in found["log"].warnings
    assert essence(algorithm, found) == pytest.approx(essence(algorithm, clean), nan_ok=True)


@pytest.mark.parametrize("algorithm", ["interpolate", "trendsurface", "variogram"])
def test_every_row_twice_changes_nothing_and_is_said(town, algorithm):
    twice = point_layer(np.tile(town.xy, (2, 1)), value=np.tile(town.values, 2))
    found, clean = (
        job(algorithm, **town.inputs(**own), ELIMINATE=True, RESIDUALS="memory:")
        for own in ({"POINTS": twice}, {})
    )
    assert "only repeat another row" in found["log"].warnings
    assert essence(algorithm, found) == pytest.approx(essence(algorithm, clean), nan_ok=True)


def test_every_event_twice_is_said(town):
    log = job("eventrate", **town.inputs(POINTS=point_layer(np.tile(town.xy, (2, 1)))))["log"]
    assert "2 times too high" in log.warnings


def test_a_covariates_spellings_are_one_category(town):
    points = town.points(cover=["Forest", "forest", "Field"] * 20)
    targets = point_layer([(50, 0)] * 3, cover=["Forest", "forest", "FOREST"])
    found = job(
        "networkkriging", **town.inputs(POINTS=points, TARGETS=targets), COVARIATES=["cover"]
    )
    assert np.ptp(numbers(found["OUTPUT"], "pred")) == 0 and "Forest = forest" in found["log"].text


def test_a_new_class_beside_a_single_observed_one_is_wide_and_unsupported(town):
    points, targets = (
        town.points(kind=["main"] * 60),
        point_layer([(50, 0)] * 2, kind=["main", "lane"]),
    )
    inputs = town.inputs(NETWORK=line_layer(town.lines), POINTS=points, TARGETS=targets)
    found = columns_of(job("networkkriging", **inputs, CLASS_FIELD="kind")["OUTPUT"])
    assert found["unsupported"] == [0, 1]
    assert found["se"][1] ** 2 - found["se"][0] ** 2 == pytest.approx(town.values.var(), rel=0.1)


def test_the_logarithm_of_values_with_a_zero_is_shifted(town):
    values = np.where(np.arange(60) == 3, 0.0, np.exp(town.values - 10))
    found = job("networkkriging", **town.inputs(POINTS=town.points(value=values)), TRANSFORM="log")
    assert "of each plus" in found["log"].text and numbers(found["OUTPUT"], "lower").min() >= 0


def test_regions_are_left_out_of_values_with_zeros(town):
    points = town.points(value=np.maximum(town.values - 9.5, 0))
    found = job("networkkriging", **town.inputs(POINTS=points), COVARIANCE=["auto"], CV_BLOCKS=3)
    assert 0.5 < found["BLOCK_RMSPE"] / found["CV_RMSPE"] < 2


def test_counts_on_footways_are_pointed_out_when_all_lines_are_highways(town):
    lines = line_layer(town.lines, highway=["footway", *["primary"] * 11])
    assert (
        "has footpaths beside its roads"
        in job("interpolate", **town.inputs(NETWORK=lines))["log"].warnings
    )
    paths = line_layer(town.lines, highway=["primary", *["path"] * 11])
    assert "footpath" not in job("interpolate", **town.inputs(NETWORK=paths))["log"].text


def test_a_code_in_a_covariate_is_named(town):
    points = town.points(age=np.where(np.arange(60) % 7, 20 + np.arange(60), -1))
    found = job("networkkriging", **town.inputs(POINTS=points, TARGETS=points), COVARIATES=["age"])
    assert "In 'age', the value -1, at 9 points" in found["log"].warnings


def test_a_csv_of_numbers_alone_is_written(town, tmp_path):
    targets = point_layer(town.xy, x=town.xy[:, 0], y=town.xy[:, 1])
    job("interpolate", **town.inputs(TARGETS=targets), OUTPUT=str(tmp_path / "o.csv"))
    assert len((tmp_path / "o.csv").read_text().splitlines()) == 61


@pytest.mark.slow
def test_targets_that_name_their_replicate_count_only_in_it(town, tmp_path):
    points = point_layer(town.xy[:20].repeat(3, axis=0), value=town.values, year=[1, 2, 3] * 20)
    inputs = town.inputs(POINTS=points, MODEL=str(tmp_path / "m.json"))
    job("networkkriging", **inputs, REPLICATE_FIELD="year")
    found = job("blockkriging", **{**inputs, "BLOCKS": points})["OUTPUT"]
    assert numbers(found, "size").tolist() == [20] * 3
    assert numbers(found, "total") == pytest.approx(
        town.values.reshape(20, 3).sum(axis=0), rel=0.03
    )
