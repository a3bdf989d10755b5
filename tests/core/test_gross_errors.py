"""Slips, codes and spikes are found; motorways, floods and skew are left alone."""

import numpy as np
import pytest

import netkrig_core as nk
from netkrig_core.data.observations import observe
from netkrig_core.inference.contamination import slipped_decimal_point
from netkrig_core.inference.validation_by_regions import leave_regions_out
from netkrig_core.likelihoods.links import Link, Log, Root
from netkrig_core.support.progress import SILENT
from support.networks import field_on, lattice, random_sites

NETWORK = nk.build_network(lattice(6))


def measured(seed, count=120):
    random = np.random.default_rng(seed)
    sites = random_sites(NETWORK, count, random)
    field = field_on(sites, random)
    return random, sites, 20 + 2 * (field - field.mean()) / field.std()


def discounted(model):
    return np.flatnonzero(model.leave_one_out.is_discounted).tolist()


@pytest.mark.parametrize("count", [0, 1, 2, 6])
def test_the_slips_and_only_they_are_discounted(count):
    random, sites, values = measured(count)
    wrong = np.sort(random.choice(120, count, replace=False))
    values[wrong] *= random.choice([0.1, 10, 100], count)
    model, is_sound = nk.fit(sites, values), ~np.isin(np.arange(120), wrong)
    assert discounted(model) == wrong.tolist()
    without = nk.fit(sites.take(is_sound), values[is_sound], outliers="keep")
    assert model.predict(sites).pred == pytest.approx(without.predict(sites).pred)
    check = model.leave_one_out
    assert check.rmspe == pytest.approx(without.leave_one_out.rmspe)
    assert check.observed.tolist() == values.tolist() and check.outlier[is_sound].max() < 0.2
    assert check.pred[wrong] == pytest.approx(without.predict(sites).pred[wrong])


def test_two_neighbours_that_slipped_together_are_discounted():
    _, sites, values = measured(0, 45)
    apart = nk.distance_matrix(sites) + np.diag(np.full(45, np.inf))
    pair = sorted(np.unravel_index(apart.argmin(), apart.shape))
    values[pair] *= 10
    assert discounted(nk.fit(sites, values)) == pair


def test_a_named_covariance_keeps_them_and_says_so_unless_it_is_told_otherwise():
    _, sites, values = measured(0)
    values[[3, 50]] *= 10
    kept, told = (nk.fit(sites, values, nk.Euclidean(), outliers=o) for o in ("auto", "discount"))
    assert len(kept.data) == 120 and not discounted(kept) and discounted(told) == [3, 50]
    assert np.flatnonzero(kept.leave_one_out.outlier > 0.5).tolist() == [3, 50]
    assert kept.is_in_doubt and not told.is_in_doubt
    assert any(note.is_alarm and "were kept" in note.text for note in kept.notes)
    with pytest.raises(nk.NetKrigError, match="discount"):
        nk.fit(sites, values, outliers="drop")


@pytest.mark.parametrize("code", [-9999, -1, 9999, -3.4e38])
def test_a_code_that_fills_a_region_is_discounted(code):
    _, sites, values = measured(1)
    rows = np.sort(np.argsort(sites.xy[:, 0])[:25])
    values[rows] = code
    assert discounted(nk.fit(sites, values)) == rows.tolist()


def test_a_frost_and_a_mass_of_zeros_are_no_codes():
    random, sites, values = measured(2)
    frosts = np.maximum(np.round(values - 17), -1)
    frosts[np.flatnonzero(frosts == 0)[1:]] = 1
    assert (frosts == -1).sum() > 1 and not discounted(nk.fit(sites, frosts))
    assert not discounted(nk.fit(sites, values * (random.random(120) < 0.7)))


@pytest.mark.parametrize(("count", "has_classes"), [(1, True), (3, True), (3, False)])
def test_a_motorway_among_lanes_is_no_error(count, has_classes):
    random, sites, values = measured(3)
    route = sites.on_routes[0]
    is_motorway = route == np.bincount(route).argmax()
    is_kept = ~is_motorway | (np.cumsum(is_motorway) <= count)
    traffic = np.where(is_motorway, random.normal(60_000, 3000, 120), 40 * values)
    sites = sites.with_classes(is_motorway) if has_classes else sites
    assert not discounted(nk.fit(sites.take(is_kept), traffic[is_kept]))


@pytest.mark.parametrize("transform", ["auto", "none"])
def test_skew_is_no_error(transform):
    for seed in range(3):
        _, sites, values = measured(seed)
        assert not discounted(nk.fit(sites, np.exp(values / 2.5), transform=transform))


def test_an_exact_value_is_never_discounted():
    _, sites, values = measured(4)
    values[[3, 50]] *= 10
    assert 3 not in discounted(nk.fit(sites.with_errors(np.arange(120) != 3), values))


def test_a_code_among_counts_is_discounted():
    random, sites, values = measured(5, 80)
    counts = random.poisson(values / 2)
    counts[7] = 9999
    assert discounted(nk.fit(sites, counts, family="poisson")) == [7]


def test_copies_regions_and_files_allow_for_what_was_discounted(tmp_path):
    _, sites, values = measured(6, 60)
    values[4] *= 10
    model = nk.fit(sites.take(np.arange(120) % 60), np.tile(values, 2))
    assert discounted(model) == [4, 64]
    region, check = leave_regions_out(model, 4, 0, SILENT)
    assert region[:60].tolist() == region[60:].tolist() and check.scored.sum() == 118
    nk.save_model(model, tmp_path / "m.json")
    again = nk.load_model(tmp_path / "m.json", NETWORK)
    assert again.predict(sites).pred == pytest.approx(model.predict(sites).pred)
    assert "without 1 gross error. Affected: 5 (" in str(again.notes[0])


@pytest.mark.parametrize("times", [8, 120])
def test_spikes_of_one_or_two_readings_are_discounted_and_a_flood_is_not(times):
    random, places = np.random.default_rng(0), 960 // times
    values = 30 + np.cumsum(random.normal(0, 0.3, (times, places)), axis=0)
    values += random.normal(0, 0.1, values.shape) + random.normal(size=places)
    values[times // 2 :, 1] += 8 * 0.95 ** np.arange(times - times // 2)
    values[3, 2] += 15
    values[4:6, 3] += 25
    time, place = np.indices(values.shape).reshape(2, -1)
    sites = nk.locate(random.uniform(0, 1000, (places, 2))[place]).with_times(time)
    model = nk.fit(sites, values.ravel(), season="none", transform="none")
    assert discounted(model) == [3 * places + 2, 4 * places + 3, 5 * places + 3]
    assert len(model.checks_in_time["gap"].pred) == 960


@pytest.mark.parametrize("link", [Link(), Root(), Log()])
def test_the_density_of_a_slip_sums_to_one(link):
    values, mean, sd = np.geomspace(0.5, 2000, 20_000), link.forward(np.array(25.0)), 0.2
    density = slipped_decimal_point(values, mean, sd, link)
    assert (density @ np.gradient(link.forward(values) / sd)) == pytest.approx(1, abs=1e-3)


def heaps(values):
    data = observe(nk.locate(np.random.default_rng(0).random((len(values), 2))), values)
    return [note.text for note in data.notes if "far more than" in note.text]


def test_values_heaped_at_a_limit_are_pointed_out():
    random = np.random.default_rng(0)
    values = random.normal(50, 10, 200)
    (text,) = heaps(np.minimum(values, 62.5))
    assert f"62.5, is at {np.sum(values > 62.5)} points" in text and "as >62.5," in text
    assert "as <40," in heaps(np.maximum(values.round(), 40))[0]
    for ordinary in (
        values,
        values.round(),
        random.geometric(0.3, 500),
        np.maximum(values - 50, 0),
    ):
        assert not heaps(ordinary)


@pytest.mark.parametrize("codes", [(-5, -5, -9999), (-9, -9, -99), (999, 999, 99999)])
def test_one_code_does_not_hide_another_nor_a_heap(codes):
    _, sites, values = measured(7)
    values = np.minimum(np.maximum(10 * (values - 17), 0).round(), 50)
    values[:3] = codes
    model = nk.fit(sites, values)
    assert discounted(model) == [0, 1, 2] and model.predict(sites).lower.min() >= 0
    assert sum("The highest value, 50," in note.text for note in model.notes) == 1


def test_a_step_at_a_records_end_is_kept_and_a_slip_there_is_not():
    random = np.random.default_rng(0)
    values = random.uniform(20, 80, 100) + random.normal(0, 0.5, (3, 100))
    values[2, np.argmax(values[2])] -= 25
    values[2, 0] *= 10
    time, place = np.indices(values.shape).reshape(2, -1)
    sites = nk.locate(random.uniform(0, 1000, (100, 2))[place]).with_times(time)
    assert discounted(nk.fit(sites, values.ravel(), season="none")) == [200]
