"""The real desktop, driven by clicks and keys alone. `scripts/desktop/tour.py` has the steps."""

import json
import re
import subprocess

import numpy as np
import pytest

from support import reference
from support.jobs import FROM_A_MODEL, MEASURING, WITH_LINES, WITH_POINTS
from support.layers import columns_of, numbers, run
from support.reference import ROOT

pytestmark = pytest.mark.slow
# Older QGIS says only how many options are ticked.
TWO = (
    "Along the lines, rough (whittle_matern_1),In straight lines (euclidean)",
    "2 options selected",
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    reference.path("paris")
    folder = tmp_path_factory.mktemp("tour")
    done = subprocess.run([ROOT / "scripts/desktop-tour", folder], capture_output=True, text=True)
    assert done.returncode == 0, f"{done.stderr}\nSee {folder}/failure.png"
    return folder


@pytest.fixture(scope="module")
def seen(folder):
    return json.loads((folder / "tour.json").read_text())


def test_no_python_error_comes_up(seen):
    assert seen["python errors"] == []


def test_every_dialog_opens_on_the_users_layers_and_runs(seen):
    visits = seen["every_dialog"]["visits"]
    assert set(visits) == {*WITH_LINES, "exampledata", "graphcovariancefit"}
    for name, visit in visits.items():
        assert visit["succeeded"] and visit["layers"], (name, visit["log"])
        assert all("default" not in layer.get("styles", ()) for layer in visit["layers"]), name
    for name in WITH_LINES:  # by now the topmost lines and points are results
        opened_on = visits[name]["opened on"]
        assert opened_on["NETWORK"].startswith("Example lines [")
        assert name not in WITH_POINTS or opened_on["POINTS"].startswith("Example points [")
        assert name not in MEASURING or opened_on["FIELD"] == ""
    maps = [layer["name"] for layer in visits["graphcovariancefit"]["layers"] if "styles" in layer]
    assert maps[-1].endswith("smoothed"), "the areas hide the barriers"


def test_totals_and_draws_follow_a_default_fit_with_no_file_chosen(seen):
    visits = seen["every_dialog"]["visits"]
    (model,) = {visits[name]["given"]["MODEL"] for name in FROM_A_MODEL}
    assert model in visits["networkkriging"]["log"]
    assert visits["blockkriging"]["opened on"]["BLOCKS"].startswith("Example areas")
    assert visits["networkkriging"]["layers"][0]["styles"] == ["Prediction", "Standard error"]


def test_lists_hand_on_the_names_of_what_was_clicked(seen):
    given = {name: visit["given"] for name, visit in seen["every_dialog"]["visits"].items()}
    assert given["networkkriging"]["COVARIANCE"] == ["auto"]
    assert given["buildnetwork"]["JUNCTIONS"] == "crossings"
    assert given["distancematrix"].items() >= {"METRIC": "resistance", "FORMAT": "square"}.items()
    assert given["pdcheck"]["KERNEL"] == "cauchy" and len(given["pdcheck"]["KERNELS"]) == 5
    assert not {"hole", "matern"} & set(given["pdcheck"]["KERNELS"])
    assert given["reducedrankkriging"]["ESTIMATION"] == "bayes"
    assert given["basisregression"]["FAMILY"] == "gamma"
    assert given["variogram"]["ESTIMATION"] == ["wls"]
    assert given["graphcovariancefit"]["MODELS"] == ["nsgc", "naive", "car1", "sar1"]


def test_layers_and_reports_can_be_told_apart(seen):
    visits, reports = seen["every_dialog"]["visits"], seen["every_dialog"]["reports"]
    names = [layer["name"] for visit in visits.values() for layer in visit["layers"]]
    assert len(set(names)) == len(names) and not any(name.endswith(")") for name in names)
    assert len(set(reports)) == len(reports) == 10


def test_every_kind_of_parameter_can_be_changed(seen, folder):
    part = seen["every_kind_of_parameter"]
    assert "Measured value" in part["complaint"]
    assert part["manual"].endswith("/plugins/netkrig/help/networkkriging.html")
    assert part["manual exists"] and part["fitted"]["succeeded"] and part["predicted"]["succeeded"]
    given = part["fitted"]["given"]
    expected = {
        "NETWORK": None,
        "FIELD": "activity",
        "COVARIANCE": ["euclidean"],
        "KERNEL": "spherical",
        "ANISOTROPY": True,
        "TRANSFORM": "sqrt",
        "FIXED": "nugget=0.1",
        "CV_BLOCKS": 3,
        "LEVEL": 0.8,
        "RASTER": str(folder / "surface.tif"),
    }
    assert {name: given[name] for name in expected} == expected
    assert given["EXTENT"].startswith("492000") and given["MASK"] and given["TARGETS"]
    assert part["predicted"]["opened on"] == {"MODEL": str(folder / "kinds.json"), "NETWORK": ""}
    assert part["predicted"]["given"]["MODEL"] == str(folder / "copy.json")


def test_paris_as_it_is_and_again_from_the_history(seen, folder):
    paris = seen["paris"]
    assert paris["opened on"]["NETWORK"].startswith("network") and not paris["opened on"]["FIELD"]
    assert paris["class"] == "osm_type", "it is a field of the points alone"
    assert len(paris["listed"]) == 11 and all(" " in row for row in paris["listed"])
    assert paris["summary"] == paris["summary from history"] and paris["summary"] in TWO
    for ran in (paris["first"], paris["again"]):
        assert ran["succeeded"] and ran["given"]["COVARIANCE"] == ["whittle_matern_1", "euclidean"]
        assert "whittle_matern_1.range=" in ran["log"] and "euclidean.range=" in ran["log"]
    shown = [layer for layer in paris["after history"] if "traffic.gpkg" in layer["source"]]
    for layer in (*shown, paris["reopened"]):
        assert (layer["renderer"], layer["field"]) == ("graduatedSymbol", "pred")
        assert layer["features"] > 15_000 and "geo_point_2d" in layer["fields"]
    assert shown and np.isfinite(numbers(str(folder / "traffic.gpkg"), "pred")).all()


def test_what_roads_need_can_be_chosen(seen):
    roads, fields = seen["roads"], ("CLASS", "MATCH", "LINE_MATCH", "BRIDGE")
    chosen = [roads["given"][f"{name}_FIELD"] for name in fields]
    assert roads["succeeded"] and chosen == ["highway", "road", "ref", "junction"]
    for text in ("route.range=", "; hills ", "a line of their own name", "modelled on the"):
        assert text in roads["log"]
    assert [layer["features"] for layer in roads["layers"]] == [4687]


def test_errors_sources_and_what_to_do_with_outliers_can_be_chosen(seen):
    ran = seen["uneven_values"]
    chosen = [ran["given"][name] for name in ("ERROR_FIELD", "SOURCE_FIELD", "OUTLIERS")]
    assert ran["succeeded"] and chosen == ["se", "kit", "keep"]
    assert "source_2.noise=" in ran["log"] and "were kept, and sway" in ran["log"]


def test_terms_a_secondary_variable_and_barriers_can_be_chosen(seen):
    ran = seen["further_inputs"]
    assert ran["succeeded"] and ran["given"]["SECONDARY_FIELDS"] == ["ELEV_DEM"]
    for text in ("barriers.sill=", "; log(h2oAreaKm2) ", "the secondary variable 'ELEV_DEM'"):
        assert text in ran["log"]


def test_a_stream_kernel_and_a_held_covariate_can_be_chosen(seen):
    ran = seen["further_inputs"]["stated"]
    assert ran["succeeded"] and ran["given"]["KERNEL"] == "mariah"
    assert ran["given"]["COVARIANCE"] == ["tail_up"] and "with ELEV_DEM = 2000" in ran["log"]


def test_what_rivers_need_can_be_chosen(seen):
    kriging, measures = seen["rivers"]["kriging"], seen["rivers"]["measures"]
    assert kriging["succeeded"] and "54 sources and 2 outlets" in kriging["log"]
    assert not kriging["given"]["OUTLETS"] and "tail_up.range=" in kriging["log"]
    assert measures["succeeded"] and measures["given"]["ACCUMULATE_FIELDS"] == ["rcaAreaKm2"]
    assert measures["given"]["OUTLETS"] and "set by its 'h2oAreaKm2'" in measures["log"]


def test_clearwaters_year_plays(seen):
    off, *frames = seen["a_year"]["frames"]
    assert seen["a_year"]["run"]["succeeded"] and off == ["2012-01-01"]
    assert frames == [[f"2012-{month:02}-01"] for month in range(1, 13)]


def test_a_long_tables_fields_can_be_chosen(seen, folder):
    ran, names = (
        seen["tables"],
        ("FIELD", "TIME_FIELD", "TABLE_ID_FIELD", "COVARIATES", "SEASON"),
    )
    assert ran["succeeded"] and [ran["given"][n] for n in names] == [
        "count",
        "year",
        "site",
        ["rain"],
        "none",
    ]
    assert "2 times, from 2012 to 2014" in ran["log"] and "3 times, from 2010 to 2012" in ran["log"]
    assert np.isfinite(numbers(str(folder / "summary.gpkg"), "trend_se")).all()
    assert set(numbers(str(folder / "records.gpkg"), "time")) == {2010, 2011, 2012, 2013}


def test_a_field_for_each_year_can_be_chosen(seen):
    ran = seen["wide_fields"]
    assert ran["succeeded"] and ran["given"]["VALUE_FIELDS"] == ["n_2010", "n_2011", "n_2012"]
    assert "3 of the 3 observed times, from 2010 to 2012" in ran["log"]


def test_each_row_of_a_batch_has_its_own_covariance(seen, folder):
    data = run("exampledata", NETWORK="memory:", POINTS="memory:")
    inputs = {"NETWORK": data["NETWORK"], "POINTS": data["POINTS"], "FIELD": "activity"}
    for row, covariance in enumerate(("resistance", "euclidean"), start=1):
        expected = columns_of(run("networkkriging", **inputs, COVARIANCE=covariance)["OUTPUT"])
        assert numbers(str(folder / f"batch{row}.gpkg"), "pred") == pytest.approx(expected["pred"])


def test_a_released_model_opens_in_the_designer_and_can_be_changed(seen):
    designer = seen["designer"]
    assert re.search(r"^2 option|resistance.*euclidean", designer["opened on"]["COVARIANCE"])
    assert designer["opened on"]["KERNEL"].startswith("Cauchy")
    assert designer["opened on"]["FAMILY"].startswith("Measurements")
    saved = {"COVARIANCE": [7, 3], "KERNEL": 5, "FAMILY": 0}  # euclidean, reduced_rank; matern
    assert designer["saved"] == saved and designer["run"]["succeeded"]


def test_the_founding_tools_options_can_be_set_in_their_dialogs(seen):
    visits = seen["founding_tools"]
    assert all(visit["succeeded"] for visit in visits.values()), visits
    assert "can be taken one way only" in visits["distancematrix"]["log"]
    assert "The matrix fails" in visits["pdcheck"]["log"]
    assert "source is at (497000, 5196000)" in visits["trendsurface"]["log"]
    assert "has values in 27 of 40 areas" in visits["predict"]["log"]
    assert visits["predict"]["layers"][0]["styles"] == ["Prediction", "Standard error"]
    for name, expected in {
        "distancematrix": {
            "RADIUS": 30,
            "VALUE_FORWARD": "yes",
            "DEFAULT_DIRECTION": "forward",
            "SPEED_FIELD": "minutes",
            "DEFAULT_SPEED": 20,
        },
        "graphcovariancefit": {"AREA_LEVELS": False},
        "reducedrankkriging": {
            "KNOT_KERNEL": "independent",
            "KNOT_ID_FIELD": "site",
            "TABLE_RULE": "shorter",
        },
        "interpolate": {"ELLIPSE_RATIO": 0.5, "ELLIPSE_ANGLE": 30},
        "trendsurface again": {"AUTOCORRELATED": True},
        "pdcheck again": {"HEIGHT_FIELD": "activity"},
    }.items():
        assert visits[name]["given"].items() >= expected.items(), name


def test_the_deciding_tools_options_can_be_set_in_their_dialogs(seen, folder):
    visits = seen["deciding_tools"]
    assert all(visit["succeeded"] for visit in visits.values()), visits
    for name, expected in {
        "eventrate": {
            "CLASS_FIELD": "kind",
            "EXPOSURE_FIELD": "traffic",
            "WEIGHT_FIELD": "people",
            "MULTIPLE": 3,
            "CERTAINTY": 0.7,
            "LINE_COVARIATES": ["minutes"],
            "SPACING": 40,
            "COUNT_FIELD": "people",
        },
        "nextsites": {
            "COUNT": 4,
            "GOAL": "threshold",
            "THRESHOLD": 60,
            "CANDIDATE_ID_FIELD": "people",
            "TIMES": "2020",
        },
    }.items():
        assert visits[name]["given"].items() >= expected.items()
    assert "cluster more than chance" in visits["eventrate"]["log"]
    assert "Sizes are in km of line" in visits["blockkriging"]["log"]
    names = [
        layer["name"] for tool in ("eventrate", "nextsites") for layer in visits[tool]["layers"]
    ]
    assert sorted(name.partition(": ")[2] for name in names) == [
        "event rate",
        "hot junctions",
        "hot stretches",
        "where to measure next",
    ]
    assert visits["nextsites"]["labels"], "no rank is labelled"
    assert names[2].endswith("event rate"), "the map hides the hot places"
    assert numbers(str(folder / "present.gpkg"), "rank").max() == 220


@pytest.mark.parametrize(
    ("case", "advised"),
    [
        ("wight", {"CLASS_FIELD": "highway", "MATCH_FIELD": "road", "LINE_MATCH_FIELD": "ref"}),
        ("clearwater", {"TIME_FIELD": "date", "STREAMS": True}),
        ("montreal", {"CLASS_FIELD": "ClsRte"}),
    ],
)
def test_the_advice_alone_leads_from_raw_files_to_a_map_that_needs_no_more(seen, case, advised):
    visit = seen["raw_files"][case]
    assert visit["advised"] == advised and visit["left"] == {}
    assert visit["run"]["succeeded"] and visit["run"]["given"].items() >= advised.items()


def test_the_latest_map_is_printed(seen, folder):
    visit = seen["raw_files"]["printed"]
    assert "event rate (2)" in visit["opened on"] and visit["succeeded"]
    assert seen["raw_files"]["layouts"] == ["Cycling crashes"] and (folder / "page.png").exists()
    assert seen["raw_files"]["july"]["given"]["OCCASION"] == "2012-07"
    assert (folder / "july.png").exists()


def test_a_csv_is_offered_as_the_points(seen, folder):
    visit = seen["from_a_csv"]
    assert visit["opened on"].startswith("counts") and visit["succeeded"]
    assert (
        "in EPSG:32633" in visit["log"] and "class.sill" in (folder / "estimates.csv").read_text()
    )


def test_the_cool_length_of_a_river_under_warming_takes_two_dialogs(seen):
    visits = seen["warming"]
    assert all(visit["succeeded"] for visit in visits.values())
    assert "In July, with air_temp + 2" in visits["change"]["log"]
    assert re.search(r"under 15 for \d+ km of line before", visits["change"]["log"])
    assert visits["change"]["layers"][0]["styles"][0] == "Change"
    assert not visits["blocks"]["given"]["BLOCKS"], "the sites were taken for blocks"
    assert {"kind", "size_over"} <= set(visits["blocks"]["layers"][0]["fields"])
    assert visits["validate"]["given"]["OTHER_MODEL"] and "flatter" in visits["validate"]["log"]


def test_a_countys_fall_in_traffic_takes_two_dialogs(seen):
    fit, change = seen["lockdown"]["fit"], seen["lockdown"]["change"]
    assert "The largest step was from 2019 to 2020, when it fell" in fit["log"]
    assert re.search(r"From 2019 to 2020, .* km of road fell .* or -2\d%", change["log"])
    in_short = seen["lockdown"]["totals"]["log"].partition("In short:")[2]
    assert re.search(
        r"For 2020, .* The total, in all_motor_vehicles . km, is 1\d\.\d million", in_short
    )
    assert fit["given"]["CARRIAGEWAYS"] == "paired" and fit["layers"][0]["features"] == 2754


def test_crashes_give_junctions_by_default_and_can_be_compared_in_time(seen):
    fit, change = seen["crashes"]["fit"], seen["crashes"]["change"]
    assert fit["given"]["BASELINE"] == "kind" and "within 20 m of a junction" in fit["log"]
    assert any(layer["name"].endswith("hot junctions") for layer in fit["layers"])
    assert change["succeeded"] and "events a year, where" in change["log"]


def test_a_portals_table_leads_to_the_length_over_a_limit(seen):
    visits = seen["nitrate"]
    assert all(visit["succeeded"] for visit in visits.values())
    assert (
        "Nitrate, in mg/L: 45 values, of which 12 are beyond a detection limit"
        in visits["prepare"]["log"]
    )
    assert "size_over" in visits["blocks"]["layers"][0]["fields"]
