"""The first screen: what it names, what it promises, and that the log says the same."""

import html
import re

import numpy as np
import pytest

from netkrig_core.example.simulated import example_data
from support import reference
from support.jobs import job
from support.layers import columns_of, line_layer, numbers, point_layer, run

QUICK = {"COVARIANCE": ["whittle_matern_1"], "SPACING": 200}


def reported(folder, algorithm="networkkriging", **inputs):
    """The result, with its first screen's findings as pairs of tone and text."""
    result = job(algorithm, REPORT=str(folder / "report.html"), **inputs)
    result["page"] = (folder / "report.html").read_text("utf-8")
    screen = result["page"].split("<h2>")[1]
    found = re.findall(r'class="callout (\w+)">(.*?)</p>', screen)
    result["verdict"] = [(tone, html.unescape(text)) for tone, text in found]
    result["advice"] = " ".join(text for tone, text in result["verdict"] if tone == "advice")
    logged = result["log"].text.partition("In short:\n")[2].splitlines()
    assert logged[: len(found)] == [f"- {text}" for _, text in result["verdict"]]
    return result


def promised(advice):
    return float(re.findall(r"from \S+ to ([\d,.]*\d)", advice)[0].replace(",", ""))


def example(name):
    data = run("exampledata", EXAMPLE=name, NETWORK="memory:", POINTS="memory:")
    return {"NETWORK": data["NETWORK"], "POINTS": data["POINTS"]}


@pytest.mark.slow
@pytest.mark.parametrize(
    "algorithm", ["networkkriging", "basisregression", "trendsurface", "variogram"]
)
def test_a_no_data_code_comes_first_and_nothing_is_praised(town, tmp_path, algorithm):
    points = town.points(value=np.where(np.arange(60) == 7, -9999.0, town.values))
    result = reported(tmp_path, algorithm, **town.inputs(POINTS=points))
    tone, text = result["verdict"][0]
    assert tone == "bad" and "-9,999" in text and "Affected: 8" in text
    assert "callout good" not in result["page"] and "clearly better" not in result["page"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("field", "values", "words"),
    [
        ("seen", lambda v: 1 * (v > np.median(v)), "(binomial)"),
        ("birds", lambda v: np.round(2 * (v - v.min())), "(negative binomial)"),
        ("site_id", lambda v: 1000 + 7 * np.arange(60), "only numbers the rows"),
    ],
)
def test_values_that_are_no_measurements_are_named(town, tmp_path, field, values, words):
    points = town.points(**{field: values(town.values)})
    tone, text = reported(tmp_path, **town.inputs(POINTS=points, FIELD=field))["verdict"][0]
    assert tone in ("bad", "advice") and words in text


def test_clean_data_gets_no_advice_and_the_map_follows_the_verdict(town, tmp_path):
    result = reported(tmp_path, **town.inputs(ESTIMATION="bayes"))
    assert {tone for tone, _ in result["verdict"]} <= {"plain", "good"}
    assert "<figure>" in result["page"].split("<h2>")[1]
    stated = re.search(r"whole map, the typical error is about ([\d.]*\d)", result["page"])[1]
    assert float(stated) == pytest.approx(
        np.sqrt(np.mean(numbers(result["OUTPUT"], "se") ** 2)), rel=0.01
    )


def test_points_far_from_the_lines_head_the_report(town, tmp_path):
    lines = line_layer([line for line in town.lines if np.ptp(np.array(line)[:, 1]) == 0][:3])
    assert (
        "lie over 100 m from any line"
        in reported(tmp_path, **town.inputs(NETWORK=lines))["verdict"][0][1]
    )


@pytest.mark.slow
def test_the_promised_gain_of_a_class_is_what_following_the_advice_gives(tmp_path):
    inputs = {**example("streets"), "FIELD": "traffic", **QUICK}
    first = reported(tmp_path, **inputs)
    assert first["advice"].startswith("Setting 'Kind of line' to 'kind' would cut the error")
    assert "class" not in first["log"].text.partition("Fitted:")[2].partition("\n")[0]
    second = reported(tmp_path, **inputs, CLASS_FIELD="kind")
    assert promised(first["advice"]) == pytest.approx(second["CV_RMSPE"], rel=0.005)
    assert f"about {1 - second['CV_RMSPE'] / first['CV_RMSPE']:.0%}" in first["advice"]
    assert (
        "would cut" not in second["advice"]
        and "<td>Kind of line</td><td>kind</td>" in second["page"]
    )


def test_a_trial_leaves_the_map_as_it_was(tmp_path):
    inputs = {**example("streets"), "FIELD": "traffic", **QUICK}
    plain, advised = job("networkkriging", **inputs), reported(tmp_path, **inputs)
    assert advised["advice"] and "would cut" not in plain["log"].text
    assert (numbers(plain["OUTPUT"], "pred") == numbers(advised["OUTPUT"], "pred")).all()


@pytest.mark.slow
def test_time_and_streams_are_advised_in_turn(tmp_path):
    inputs = {
        **example("river"),
        "FIELD": "temperature",
        "COVARIANCE": ["euclidean"],
        "SPACING": 2000,
    }
    advice = reported(tmp_path, **inputs)["advice"]
    assert re.search(
        "measurement' to 'date' would cut.*Ticking 'The lines are streams'.*the other changes",
        advice,
    )
    followed = job("networkkriging", **inputs, TIME_FIELD="date")
    assert promised(advice) == pytest.approx(followed["CV_RMSPE"], rel=0.005)


def test_a_point_beside_its_own_street_is_named(tmp_path):
    data = example_data(0, "streets")
    line = np.arange(0, len(data.lines), 17)
    xy, names = np.array([data.lines[n][7] for n in line]), np.array(data.line_columns["name"])
    starts = np.array([own[0] for own in data.lines])
    gaps = np.linalg.norm(starts[:, None] - starts[line], axis=2) + (names[:, None] == names[line])
    cross, moved = np.argwhere(gaps == 0)[0]
    xy[moved] = data.lines[cross][1]
    inputs = {
        "NETWORK": line_layer(data.lines, origin=(0, 0), street=names.tolist()),
        "POINTS": point_layer(
            xy, origin=(0, 0), road=names[line].tolist(), v=np.sin(xy[:, 0] / 900)
        ),
    }
    said = " ".join(text for _, text in reported(tmp_path, **inputs, FIELD="v", **QUICK)["verdict"])
    assert f"wrong line, such as the one with id {moved + 1}." in said
    assert "'Lines: name of the road or river' to 'street'" in said


def test_middle_fork_states_the_larger_error_of_its_map(tmp_path):
    folder = reference.path("middlefork")
    inputs = {"NETWORK": f"{folder}/network.gpkg", "POINTS": f"{folder}/sites.gpkg"}
    result = reported(tmp_path, **inputs, FIELD="Summer_mn", COVARIANCE=["tail_up"])
    assert "the typical error is larger" in result["page"]


@pytest.mark.slow
def test_events_are_advised_their_class(tmp_path):
    data, random = example_data(0, "streets"), np.random.default_rng(0)
    kind = np.where(random.random(len(data.lines)) < 0.2, "lit", "dark")
    chance = np.where(kind == "lit", 8.0, 1.0)
    lines = random.choice(len(kind), 400, p=chance / chance.sum())
    xy = [data.lines[line][random.integers(2, 13)] + random.normal(size=2) for line in lines]
    network = line_layer(
        data.lines, origin=(0, 0), light=kind.tolist(), odd=np.arange(len(kind)) % 2
    )
    result = reported(tmp_path, "eventrate", NETWORK=network, POINTS=point_layer(xy, origin=(0, 0)))
    assert result["advice"].startswith("Setting 'Kind of line' to 'light' would give a better map")


def test_estimates_are_a_table_that_agrees_with_the_report(town, tmp_path):
    kind = ["<b>", "=1+1", "c"] * 20
    points = town.points(value=town.values + 3 * (np.arange(60) % 3 == 0), cover=kind)
    result = reported(
        tmp_path,
        **town.inputs(POINTS=points, TARGETS=points),
        COVARIATES=["cover"],
        ESTIMATES="memory:",
    )
    table = columns_of(result["ESTIMATES"])
    rows = {
        name: {key: column[n] for key, column in table.items()}
        for n, name in enumerate(table["name"])
    }
    assert rows["cover"]["p"] < 1e-6 and f"{rows['cover']['share']:.0%}</td>" in result["page"]
    assert rows["cover = c"]["estimate"] == pytest.approx(-3, abs=3 * rows["cover = c"]["se"])
    assert rows["whittle_matern_1.range"]["label"] == "Nearness along the lines, rough: range"
    assert "<b>" not in result["page"] and "(Bolin et al. 2024)" in result["page"]


def test_messages_name_parameters_as_the_dialog_does_and_spare_the_users_words(town):
    points = town.points(LEVEL=town.values)
    log = job("networkkriging", **town.inputs(POINTS=points, FIELD="LEVEL"), TIMES="2020")["log"]
    assert "'Time: times to predict' (TIMES) is not used" in log.warnings
    with pytest.raises(Exception, match="has no field 'SEED'"):
        job("networkkriging", **town.inputs(FIELD="SEED"))
