"""Known errors, sources, amplitudes by place, and the interval of a new count."""

import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import netkrig_core as nk
from netkrig_core.data.observations import observe
from netkrig_core.inference import pilot, place_amplitudes
from netkrig_core.inference.validation_in_long_gaps import in_long_gaps, real_gaps
from netkrig_core.likelihoods.links import Log, Root
from netkrig_core.likelihoods.poisson import Poisson
from netkrig_core.solvers import policy
from netkrig_core.support.progress import SILENT
from support.networks import field_on, lattice, random_sites

HELD = "euclidean.sill=2; euclidean.range=300"


def scattered(count, seed=0):
    random = np.random.default_rng(seed)
    xy = random.uniform(0, 1000, (count, 2))
    root = np.linalg.cholesky(2 * np.exp(-cdist(xy, xy) / 300))
    return random, xy, 20 + root @ random.normal(size=count)


def kriged_by_hand(xy, values, noise, targets):
    system = np.pad(2 * np.exp(-cdist(xy, xy) / 300) + np.diag(noise), (0, 1), constant_values=1)
    system[-1, -1] = 0
    cross = np.vstack([2 * np.exp(-cdist(xy, targets) / 300), np.ones(len(targets))])
    weights = np.linalg.solve(system, cross)
    return values @ weights[:-1], 2 - (weights * cross).sum(axis=0)


def test_known_errors_give_the_textbook_kriging_of_the_true_value():
    random, xy, truth = scattered(50)
    errors = random.uniform(0.1, 2, 40)
    values = truth[:40] + errors * random.normal(size=40)
    sites = nk.locate(xy[:40]).with_errors(errors)
    model = nk.fit(sites, values, nk.Euclidean(), fixed=f"{HELD}; nugget=0.3")
    found, (mean, variance) = (
        model.predict(nk.locate(xy[40:])),
        kriged_by_hand(xy[:40], values, 0.3 + errors**2, xy[40:]),
    )
    assert found.pred == pytest.approx(mean) and found.se**2 == pytest.approx(variance + 0.3)
    mean, variance = kriged_by_hand(xy[1:40], values[1:], 0.3 + errors[1:] ** 2, xy[:1])
    check = model.leave_one_out
    assert [check.pred[0], check.se[0] ** 2] == pytest.approx(
        [mean[0], variance[0] + 0.3 + errors[0] ** 2]
    )


def test_sources_give_the_textbook_kriging_of_a_measurement_by_the_best():
    random, xy, truth = scattered(50)
    source = random.choice(["cheap", "reference"], 40)
    sites = nk.locate(xy[:40]).with_sources(source)
    fixed = f"{HELD}; source_1.noise=4; source_2.noise=0.1"
    found = nk.fit(sites, truth[:40], nk.Euclidean(), fixed=fixed).predict(nk.locate(xy[40:]))
    noise = np.where(source == "cheap", 4, 0.1)
    mean, variance = kriged_by_hand(xy[:40], truth[:40], noise, xy[40:])
    assert found.pred == pytest.approx(mean) and found.se**2 == pytest.approx(variance + 0.1)


@pytest.mark.parametrize("components", [(), (nk.Euclidean(),), (nk.WhittleMatern1(),)])
def test_each_source_gets_its_own_noise(components):
    random = np.random.default_rng(1)
    sites = random_sites(nk.build_network(lattice(5)), 100, random).take(np.arange(300) % 100)
    spread = random.choice([0.2, 2.0], 300)
    values = np.tile(field_on(sites.take(slice(100)), random), 3) + spread * random.normal(size=300)
    model = nk.fit(sites.with_sources(spread), values, *components, transform="none")
    noise = [model.parameters[f"source_{n}.noise"] ** 0.5 for n in (1, 2)]
    assert noise == pytest.approx([0.2, 2.0], rel=0.25)


@pytest.mark.parametrize("transform", ["none", "sqrt", "log"])
def test_an_exact_value_is_kept_at_its_place_and_on_its_piece(transform):
    random = np.random.default_rng(2)
    network = nk.build_network(lattice(5))
    sites = random_sites(network, 60, random)
    values = np.exp(field_on(sites, random) / 4 + 0.3 * random.normal(size=60))
    errors = np.where(np.arange(60) < 5, 0, 0.2 * values)
    errors[-5:] = np.nan
    model = nk.fit(sites.with_errors(errors), values, transform=transform)
    found = model.predict(sites)
    assert found.pred[:5] == pytest.approx(values[:5], rel=1e-4)
    assert found.se[:5].max() < 0.01 * found.se[5:].min()
    pieces = nk.cut_pieces(network, 5.0)
    nearest = cdist(sites.xy[:5], pieces.sites.xy).argmin(axis=1)
    assert model.predict(pieces).pred[nearest] == pytest.approx(values[:5], rel=1e-4)


def test_two_exact_values_at_one_place_that_differ_get_a_noise():
    _, xy, truth = scattered(30)
    sites = nk.locate(np.vstack([xy, xy[:1]])).with_errors(np.zeros(31))
    pred = nk.fit(sites, [*truth, truth[0] + 1]).predict(sites).pred
    assert pred[1:30] == pytest.approx(truth[1:], abs=1e-3) and abs(pred[0] - truth[0] - 0.5) < 0.4


@pytest.mark.parametrize("link", [Log(), Root()])
def test_an_error_on_the_links_scale_gives_the_stated_one_back(link):
    values, errors = np.array([100.0, 5.0]), np.array([10.0, 1.5])
    sd = np.sqrt(link.variance_of_error(values, errors))
    mean, spread = link.moments(link.forward(values), sd)
    assert spread / mean == pytest.approx(errors / values, rel=0.06)


def test_bad_errors_and_sources_are_refused():
    _, xy, truth = scattered(30)
    sites = nk.locate(xy)
    with pytest.raises(nk.NetKrigError, match="zero or more, but there is -9, at 2"):
        sites.with_errors(np.where(np.arange(30) == 2, -9, 1))
    with pytest.raises(nk.NetKrigError, match="30 sources; the limit is 20"):
        nk.fit(sites.with_sources(range(30)), truth)
    with pytest.raises(nk.NetKrigError, match="gamma family has a scatter of its own"):
        nk.fit(sites.with_errors(np.ones(30)), truth, family="gamma")


def test_a_pilot_holds_some_of_a_rare_source(monkeypatch):
    monkeypatch.setattr(pilot, "QUICKLY_DENSE", 120)
    random = np.random.default_rng(0)
    sites = nk.locate(random.uniform(0, 1000, (2000, 2))).with_sources(np.arange(2000) < 6)
    part = pilot.pilot_of(
        observe(sites, random.normal(size=2000)), policy.Plan(policy.Form.TILED, 1)
    )
    assert len(part) <= 120 and np.bincount(part.noise.source).min() == 6


def records(change, noise, seed=0, times=150):
    random = np.random.default_rng(seed)
    steps = random.normal(size=(times, len(change)))
    for time in range(1, times):
        steps[time] = 0.9 * steps[time - 1] + 0.19**0.5 * steps[time]
    values = 50 + np.array(change) * steps + np.array(noise) * random.normal(size=steps.shape)
    time, place = np.indices(steps.shape).reshape(2, -1)
    sites = nk.locate(random.uniform(0, 1000, (len(change), 2))[place]).with_times(time)
    return sites, values.ravel(), time, place


@pytest.fixture(scope="module")
def uneven_records():
    sites, values, time, place = records([0.3, 0.3, 1, 1, 6, 6], [0.1, 0.5] * 3)
    is_seen = (place > 0) | (time < 60) | (time >= 80)
    model = nk.fit(sites.take(is_seen), values[is_seen], transform="none", season="none")
    return model, sites.take(~is_seen), values[~is_seen]


def test_a_quiet_places_gap_is_filled_within_its_own_spread(uneven_records):
    model, gap, truth = uneven_records
    found, change = model.predict(gap), model.process.by_place.change.factors
    assert np.sqrt(np.mean((found.pred - truth) ** 2)) < 0.5 and found.se.max() < 0.6
    assert change[4:].min() > 8 * change[:2].max()


def test_the_amplitudes_gradient_is_the_objectives(uneven_records):
    objective = place_amplitudes._Objective(uneven_records[0].with_process(by_place=None), SILENT)
    point = objective.start + np.random.default_rng(0).normal(size=12)
    differences = [
        (objective(point + step)[0] - objective(point - step)[0]) / 2e-3
        for step in 1e-3 * np.eye(12)
    ]
    assert objective(point)[1] == pytest.approx(differences, abs=1e-3)


def test_amplitudes_by_place_are_saved_pickled_summed_and_drawn(uneven_records, tmp_path):
    model, gap, _ = uneven_records
    nk.save_model(model, tmp_path / "m.json")
    found = model.predict(gap)
    for again in (nk.load_model(tmp_path / "m.json"), pickle.loads(pickle.dumps(model))):
        assert again.predict(gap).se == pytest.approx(found.se)
    drawn = model.simulate(3000, gap)
    assert drawn.std(axis=1) == pytest.approx(found.se, rel=0.06)
    assert model.totals(gap).se[0] == pytest.approx(drawn.sum(axis=0).std(), rel=0.1)


def test_places_that_vary_alike_get_no_amplitudes():
    sites, values, _, _ = records([1] * 6, [0.3] * 6, times=60)
    assert nk.fit(sites, values, transform="none", season="none").process.by_place is None


def test_three_visits_a_place_give_no_amplitudes():
    sites, values, _, _ = records([0.1, 5] * 20, [0.05, 1] * 20, times=3)
    assert nk.fit(sites, values, transform="none").process.by_place is None


def test_the_error_in_long_gaps_is_that_of_real_ones():
    sites, values, time, place = records([1] * 12, [0.1] * 12, times=300)
    is_lost = ((time + 25 * place) % 100 < 20) & (time > 0) & (time < 299)
    model = nk.fit(sites.take(~is_lost), values[~is_lost], nk.Euclidean(), season="none")
    gaps = in_long_gaps(model, SILENT)
    real = np.sqrt(np.mean((model.predict(sites.take(is_lost)).pred - values[is_lost]) ** 2))
    assert gaps.length == 20 and gaps.check.rmspe == pytest.approx(real, rel=0.15)
    assert real > 2 * model.checks_in_time["gap"].rmspe
    assert not len(real_gaps(observe(sites.take(time % 7 != 3), values[time % 7 != 3])))


def test_a_new_counts_limits_are_the_poisson_log_normals_quantiles():
    mean, sd = np.array([-3.0, 0.0, 2.0, 6.0, np.nan]), np.array([0.5, 1e-6, 0.8, 0.3, np.nan])
    random = np.random.default_rng(0)
    counts = random.poisson(np.exp(random.normal(mean[:4], sd[:4], (200_000, 4))))
    for rank in (0.05, 0.95):
        found = Poisson().count_at(rank, mean, sd, np.ones(5))
        assert found[:4] == pytest.approx(np.quantile(counts, rank, axis=0), rel=0.03)
        assert found[1] == stats.poisson.ppf(rank, 1) and np.isnan(found[4])


@pytest.mark.parametrize("family", ["poisson", "negative_binomial", "binomial"])
def test_the_interval_of_a_new_count_holds_new_counts(family):
    random, xy, truth = scattered(700)
    effort, predictor = random.integers(20, 40, 700) * 1.0, (truth - truth.mean()) / 4 - 0.5
    counts = random.poisson(effort * np.exp(predictor))
    if family == "binomial":
        counts = random.binomial(effort.astype(int), 1 / (1 + np.exp(-predictor)))
    sites, seen = nk.locate(xy).with_effort(effort), np.arange(700) < 200
    model = nk.fit(sites.take(seen), counts[seen], nk.Euclidean(), family=family)
    found = model.predict(sites.take(~seen))
    new = (counts / effort if family == "binomial" else counts)[~seen]
    held = np.mean((found.new_lower <= new) & (new <= found.new_upper))
    assert 0.88 < held < 0.96 and held == pytest.approx(
        model.leave_one_out.share_inside(), abs=0.05
    )
    assert np.mean((found.lower <= new) & (new <= found.upper)) < 0.8


def test_a_vast_error_leaves_a_values_own_prediction_where_it_was():
    _, xy, truth = scattered(40)
    errors = np.where(np.arange(40) == 7, 9999, 0.1)
    model = nk.fit(nk.locate(xy).with_errors(errors), truth, transform="log")
    check = model.leave_one_out
    assert abs(check.residual[7]) < 3 and check.se[7] == pytest.approx(9999, rel=1e-3)


def test_a_source_of_one_value_does_not_set_the_maps_error():
    _, xy, truth = scattered(40)
    sites = nk.locate(xy).with_sources(np.arange(40) == 0)
    model = nk.fit(sites, truth, nk.Euclidean(), fixed="source_1.noise=1; source_2.noise=0.001")
    assert model.predict(sites).se.min() > 1
