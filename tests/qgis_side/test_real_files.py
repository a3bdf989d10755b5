"""A quick part of `checks/run real_files`, and the faults that real files once showed."""

import numpy as np
import pytest

from real_cases import CASES
from real_files import inputs_of, problems_of
from support import reference
from support.layers import columns_of, numbers, run

BY_TITLE = {case.title: case for case in CASES}
ROUGH = "COVARIANCE=whittle_matern_1"
CRASHES = f"montreal crashes networkkriging FAMILY=poisson EFFORT_FIELD=km {ROUGH}"

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "title",
    [
        f"wight aadt networkkriging TRANSFORM=log {ROUGH}",
        "wight aadt networkkriging TRANSFORM=log COVARIANCE=whittle_matern_2",
        f"waitaki data_value networkkriging FAMILY=binomial {ROUGH}",
        f"middlefork afvArea networkkriging FAMILY=beta {ROUGH}",
        f"brno AADT networkkriging FAMILY=gamma {ROUGH}",
        "clearwater temp networkkriging defaults",
        "swiss rain networkkriging TRANSFORM=sqrt",
        CRASHES,
        "middlefork events eventrate LINE_COVARIATES=h2oAreaKm2",
    ],
)
def test_a_real_file_gives_a_sane_map(title, tmp_path):
    assert problems_of(BY_TITLE[title], tmp_path) == []


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_montreals_crashes_keep_their_total(family):
    inputs = {**inputs_of(BY_TITLE[CRASHES]), "FAMILY": family}
    result = run("networkkriging", **inputs, TARGETS=inputs["POINTS"])
    assert numbers(result["OUTPUT"], "pred").sum() == pytest.approx(347, rel=0.05)


@pytest.mark.parametrize("covariance", ["whittle_matern_1", "whittle_matern_2"])
def test_the_isle_of_wights_stray_pieces_get_the_datas_level(covariance):
    files = {
        "NETWORK": reference.path("wight/network.gpkg"),
        "POINTS": reference.path("wight/sites.gpkg"),
    }
    result = run("networkkriging", FIELD="aadt", TRANSFORM="log", COVARIANCE=[covariance], **files)
    found, counts = (
        {k: np.array(v) for k, v in columns_of(result["OUTPUT"]).items()},
        numbers(files["POINTS"], "aadt"),
    )
    alone = found["unsupported"] == 1
    assert 0 < alone.mean() < 0.2 and found["pred"].max() < counts.max()
    assert np.median(found["median"][alone]) == pytest.approx(
        np.exp(np.log(counts).mean()), rel=0.2
    )
    assert (
        found["pred"][found["highway"] == "residential"].mean()
        < found["pred"][found["highway"] == "primary"].mean()
    )


def test_the_reports_rival_is_straight_line_kriging_as_a_user_would_fit_it(tmp_path):
    files = {
        "NETWORK": reference.path("paris/network.gpkg"),
        "POINTS": reference.path("paris/sites.gpkg"),
    }
    alone = run("networkkriging", FIELD="AADT", COVARIANCE=["euclidean"], **files)["CV_RMSPE"]
    report = tmp_path / "r.html"
    run(
        "networkkriging", FIELD="AADT", COVARIANCE=["whittle_matern_1"], REPORT=str(report), **files
    )
    assert f"as the crow flies, has a typical error of {alone:,.0f}" in report.read_text("utf-8")
