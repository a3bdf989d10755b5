import numpy as np
import pytest
from scipy import stats

import netkrig_core as nk
from netkrig_core.data.tables.coordinates import coordinate_pairs, read_coordinates
from netkrig_core.inference.summary import reported_parameters
from netkrig_core.report.advice.estimates import Coefficients, effects_of
from netkrig_core.report.advice.gains import best_guess, gain_between, p_value_of_difference
from netkrig_core.report.advice.references import SOURCES, references_in
from netkrig_core.report.advice.verdict import has_pattern, kriging_verdict, map_error
from netkrig_core.report.advice.write_up import kriging_methods
from netkrig_core.report.kriging.places import peaks, worst_fits
from netkrig_core.support.notes import Finding, alarm, warning, worst_first
from netkrig_core.support.round_numbers import class_breaks
from support.networks import field_on, lattice, random_sites
from support.reference import ROOT

NETWORK = nk.build_network(lattice(6, 200.0))
PIECES = nk.cut_pieces(NETWORK, 100)


def survey(count=60, seed=0):
    random = np.random.default_rng(seed)
    sites = random_sites(NETWORK, count, random)
    return sites, field_on(sites, random), random


def test_a_gain_is_a_paired_t_test_of_the_places():
    random = np.random.default_rng(0)
    before, after, place = *random.normal(size=(2, 60)) * [[2], [1]], np.arange(60) // 3
    gain = gain_between(before, after, place)
    by_place = [np.bincount(place, errors**2) for errors in (before, after)]
    assert gain.lead == pytest.approx(stats.ttest_rel(*by_place).statistic)
    assert gain.cut == pytest.approx(1 - np.linalg.norm(after) / np.linalg.norm(before))


def test_classes_are_screened_by_an_analysis_of_variance_that_repeats_do_not_inflate():
    values, kind = np.random.default_rng(1).normal(size=30), np.array(list("abc") * 10, object)
    expected = stats.f_oneway(*(values[kind == name] for name in "abc")).pvalue
    place = np.arange(30)
    assert p_value_of_difference(values, kind, place) == pytest.approx(expected)
    assert p_value_of_difference(*(c.repeat(4) for c in (values, kind, place))) == pytest.approx(
        expected
    )


def test_the_mean_that_is_guessed_has_not_seen_the_place():
    sites, values, _ = survey()
    errors = [value - np.delete(values, row).mean() for row, value in enumerate(values)]
    gain = best_guess(nk.fit(sites, values, nk.Euclidean())).gain
    assert gain.before == pytest.approx(np.sqrt(np.mean(np.square(errors))))


def test_an_effort_alone_is_no_pattern():
    sites, _, random = survey()
    effort = np.exp(random.uniform(0, 4, 60))
    counts = random.poisson(2 * effort)
    assert not has_pattern(
        nk.fit(sites.with_effort(effort), counts, nk.Euclidean(), family="poisson")
    )


def test_a_field_has_a_pattern_and_its_shuffled_values_have_none():
    sites, values, random = survey(120)
    assert has_pattern(nk.fit(sites, values, nk.WhittleMatern1()))
    model = nk.fit(sites, random.permutation(values), nk.WhittleMatern1())
    verdict = kriging_verdict(model, model.predict(PIECES.sites), PIECES.length, 0.9)
    assert verdict[0].tone == "bad" and "good" not in [finding.tone for finding in verdict]


def test_the_maps_error_weighs_each_piece_by_its_length():
    sites, values, _ = survey()
    found = nk.fit(sites, values, nk.Euclidean()).predict(PIECES.sites.take(np.arange(3)))
    found.se[:] = 1.0, np.nan, 3.0
    assert map_error(found, np.array([1.0, 5.0, 3.0])) == pytest.approx((7**0.5, 3.0))


def test_a_factor_is_tested_as_a_whole_as_by_least_squares():
    sites, _, random = survey()
    kind, x = np.array(list("abcd") * 15, object), random.normal(size=60)
    values = random.normal(size=60) + 0.6 * (kind == "c") + x
    fixed = "euclidean.range=1; euclidean.sill=1e-9"
    model = nk.fit(sites, values, nk.Euclidean(), covariates={"kind": kind, "x": x}, fixed=fixed)
    whole = np.column_stack([*(kind == name for name in "abcd"), x])
    full, less = (np.linalg.lstsq(d, values, rcond=None) for d in (whole, np.vander(x, 2)))
    ratio = (less[1][0] - full[1][0]) / 3 / (full[1][0] / 55)
    factor, slope = effects_of(model)
    assert factor.p_value == pytest.approx(stats.f.sf(ratio, 3, 55), rel=1e-2)
    assert slope.p_value == Coefficients(model).p_values[4] < 1e-6
    adjusted = 1 - full[1][0] / 55 / values.var(ddof=1)
    assert factor.share + slope.share == pytest.approx(adjusted, abs=0.005)


def test_a_range_beyond_the_data_is_not_called_an_estimate():
    sites, values, random = survey()
    slope = sites.xy[:, 0] / 100 + random.normal(scale=0.01, size=60)
    vast, usual = (
        reported_parameters(nk.fit(sites, own, nk.Euclidean()).process, ())
        for own in (slope, values)
    )
    assert {s.name for s in vast if s.caveat} == {"euclidean.range", "euclidean.sill"}
    assert [s.status for s in usual] == ["estimated"] * 3


def test_peaks_are_apart_and_the_worst_fit_is_the_planted_one():
    x = np.arange(100.0)
    heights = np.exp(-((x - 20) ** 2) / 4) + 0.5 * np.exp(-((x - 70) ** 2) / 4)
    assert peaks(heights, np.column_stack([x, 0 * x]), 2).tolist() == [20, 70]
    sites, values, _ = survey()
    values[17] -= 6
    rows, z = worst_fits(nk.fit(sites, values, nk.WhittleMatern1()), 3)
    assert rows[0] == 17 and z[0] < -4


def test_alarms_lead_and_silence_praise():
    findings = [Finding("fine", "good"), Finding("try", "advice"), Finding("poor", "bad")]
    assert [f.text for f in worst_first(findings, [warning("mind")])] == [
        "poor",
        "try",
        "mind",
        "fine",
    ]
    said = worst_first(findings, [alarm("code")])
    assert said[0] == Finding("code", "bad") and said[-1] == Finding("fine")


def test_the_methods_cite_what_the_model_has_and_the_manual_lists_it():
    sites, values, _ = survey()
    text = kriging_methods("v", nk.fit(sites, values, nk.Resistance()), 0.9, "NetKrig")
    assert [source[:7] for source in references_in(text)] == ["Anderes", "Ver Hoe"]
    manual = " ".join((ROOT / "docs/methods.md").read_text("utf-8").replace("*", "").split())
    assert [source for source in SOURCES.values() if source not in manual] == []


@pytest.mark.parametrize("seed", range(20))
def test_peaks_get_classes_of_their_own(seed):
    random = np.random.default_rng(seed)
    bulk = random.normal(10, 1, 2000) * 10.0 ** random.integers(-3, 4)
    values = np.append(bulk, np.median(bulk) * np.array([1.5, 2.2, 4.0]))
    breaks, labels = class_breaks(values)
    assert (np.diff(breaks) > 0).all() and len(labels) == len(breaks) - 1 <= 13
    assert np.searchsorted(breaks, values[-1]) > np.searchsorted(breaks, values[-3])
    assert "up to" in labels[-1]


@pytest.mark.parametrize(
    ("names", "found"),
    [
        (["id", "Y", "X"], ("X", "Y")),
        (["x", "y", "Site_Long", "Site_Lat"], ("Site_Long", "Site_Lat")),
        (["decimalLatitude", "decimalLongitude"], ("decimalLongitude", "decimalLatitude")),
        (["Easting (m)", "Northing (m)"], ("Easting (m)", "Northing (m)")),
        (["POINT_X", "POINT_Y", "start_x"], ("POINT_X", "POINT_Y")),
        (["Länge", "Breite", "x", "y"], ("x", "y")),
        (["Longitude (°E)", "Latitude (°N)"], ("Longitude (°E)", "Latitude (°N)")),
        (["long_term", "lat", "max", "day"], None),
    ],
)
def test_coordinate_columns_are_known_by_their_names(names, found):
    axes = next(iter(coordinate_pairs(names)), None)
    assert (axes and (axes.x, axes.y)) == found


def test_angles_are_read_with_their_hemisphere():
    cells = ["50°30'36\"N", "1°15' W", "S 33,5", "-0°30'", "12.25", None]
    assert read_coordinates(cells, str) == pytest.approx(
        [50.51, -1.25, -33.5, -0.5, 12.25, np.nan], nan_ok=True
    )


def test_an_angle_may_have_spaces_and_three_decimals_after_a_comma():
    found = read_coordinates(["15 0 36 E", "15,009"], str, are_degrees=True)
    assert found == pytest.approx([15.01, 15.009])


@pytest.mark.parametrize("kind", ["replicate", "group"])
def test_levels_that_differ_are_no_pattern_in_space(kind):
    sites, _, random = survey()
    level = np.arange(60) % 3
    model = nk.fit(
        sites.named(**{kind: level}), 10 * level + random.normal(size=60), nk.Euclidean()
    )
    assert best_guess(model).words == f"the mean of each {kind}" and not has_pattern(model)


@pytest.mark.parametrize("seed", range(4))
def test_an_idle_covariate_has_no_share_of_counts(seed):
    sites, _, random = survey(seed=seed)
    options = {"covariates": {"x": random.normal(size=60)}, "family": "poisson"}
    model = nk.fit(sites, random.poisson(3, 60), nk.Euclidean(), **options)
    assert abs(effects_of(model)[0].share) < 0.1


def test_the_presence_that_fits_worst_is_the_least_likely():
    sites, values, _ = survey()
    seen = 1 * (values > np.median(values))
    model = nk.fit(sites, seen, nk.Euclidean(), family="binomial")
    assert worst_fits(model, 1)[0][0] == np.argmax(abs(seen - model.validation.pred))


def test_a_root_claims_no_certain_zero_of_values_that_never_were():
    line = nk.build_network([[(0, 0), (3000, 0)]])
    x = np.linspace(0, 1000, 30)
    values = (21 - x / 50 + np.random.default_rng(0).normal(scale=0.02, size=30)) ** 2
    sites, beyond = (nk.locate(np.c_[own, 0 * own], line) for own in (x, np.arange(1000, 1500, 20)))
    found = nk.fit(sites, values, nk.Euclidean("gaussian"), transform="sqrt").predict(beyond)
    assert (found.upper > values.min() / 2).all() and (found.upper > found.pred).all()


def test_a_few_peaks_above_a_flat_map_are_shown():
    assert len(class_breaks(np.append(np.full(1000, 10.0), [50, 90]))[1]) > 3
