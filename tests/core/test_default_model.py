"""`auto`: one model, whose posterior is the map, at any size and on any lines."""

import numpy as np
import pytest
from scipy.sparse import csr_matrix
from scipy.spatial.distance import cdist

import netkrig_core as nk
from netkrig_core.covariance.components.predictive_process import OnKnots
from netkrig_core.covariance.field import RandomSource
from netkrig_core.data.effects import inputs_of
from netkrig_core.data.observations import observe
from netkrig_core.inference import pilot
from netkrig_core.inference.time_parts import components_in_time
from netkrig_core.likelihoods.poisson import Poisson
from netkrig_core.solvers import policy
from netkrig_core.support.progress import SILENT
from support import reference
from support.networks import field_on, lattice, random_sites
from support.rivers import grown


def uneven(count, seed=0):
    """Class a's values vary three times as much as b's."""
    random = np.random.default_rng(seed)
    sites = random_sites(nk.build_network(lattice(7)), count, random)
    kind, field = random.choice(["a", "b"], count), field_on(sites, random)
    return sites.with_classes(kind), np.where(kind == "a", 3.0, 1.0) * (field - field.mean())


def kriged_by_hand(model, values, sites, known, order=Ellipsis):
    """From the terms' own matrices, the amplitudes and the textbook formulas."""
    matrix = values["nugget"] * np.eye(len(sites))
    for term in model.terms:
        own = {p.name: values[term.full_name(p)] for p in term.parameters}
        matrix += values[f"{term.component.name}.sill"] * term.field(own).among(sites)
    factor = np.array([model.amplitude.by_class[name] for name in sites.kind])
    matrix *= np.outer(factor, factor)
    trend = model.data.trend
    random = trend.design(inputs_of(sites, {}, trend.formula), len(sites))[:, 1:]
    matrix += random / model.data.prior_precisions[1:] @ random.T
    system = np.pad(matrix[:known, :known], (0, 1), constant_values=1.0)
    system[-1, -1] = 0.0
    cross = np.vstack([matrix[:known, known:], np.ones(len(sites) - known)])
    weights = np.linalg.solve(system, cross)
    prior = random @ (model.data.prior_scores[1:] / model.data.prior_precisions[1:])
    mean = prior[known:] + (model.data.values[order][:known] - prior[:known]) @ weights[:-1]
    return mean, matrix[known:, known:] - cross.T @ weights


def test_the_map_its_sums_and_its_draws_are_the_posteriors():
    sites, values = uneven(130)
    model, targets = nk.fit(sites.take(slice(100)), values[:100]), sites.take(slice(100, None))
    assert model.amplitude.by_class["a"] > 1.5 * model.amplitude.by_class["b"]
    means, matrices = zip(
        *(kriged_by_hand(model, v, sites, 100) for v in model.averaging.hyperparameters)
    )
    joint = np.mean(matrices, axis=0) + np.cov(np.transpose(means), bias=True)
    found = model.predictive(targets, None, SILENT)
    assert found.mean == pytest.approx(np.mean(means, axis=0), abs=1e-6)
    assert found.sd**2 == pytest.approx(joint.diagonal(), rel=1e-6)
    joint -= np.diag(found.nugget)
    weights = np.random.default_rng(0).random((3, 30))
    sums = found.process.sums(targets, found.design, csr_matrix(weights), SILENT, smooth=False)
    assert sums[1] == pytest.approx((weights @ joint @ weights.T).diagonal(), rel=1e-6)
    source = RandomSource(np.random.default_rng(0), 4000)
    drawn = model.at_mode.draws(targets, found.design, source, SILENT, smooth=False)
    exact = model.at_mode.at(targets, found.design, SILENT).variance
    assert drawn.var(axis=1) == pytest.approx(exact, rel=0.1)


def test_rows_are_left_out_under_an_amplitude_as_a_refit_would_leave_them():
    sites, values = uneven(60)
    model = nk.fit(
        sites.take(np.arange(75) % 60), np.append(values, values[:15] + 0.3 * values[45:])
    )
    mean, variance = model.at_mode.regression.leave_places_out()
    for row in (0, 40):
        order = np.argsort(model.data.place == model.data.place[row], kind="stable")
        known = np.count_nonzero(model.data.place != model.data.place[row])
        expected = kriged_by_hand(
            model, model.parameters, model.data.sites.take(order), known, order
        )
        assert mean[row] + model.data.level == pytest.approx(expected[0][0], abs=1e-6)
        assert variance[row] == pytest.approx(expected[1][0, 0], rel=1e-6)


def test_a_fixed_sill_changes_no_rule_and_a_rivals_is_pointed_out():
    sites, values = uneven(60)
    model = nk.fit(sites, values, fixed="route.sill=0.1; whittle_matern_1.range=300")
    assert model.parameters["route.sill"] == 0.1 and len(model.averaging.hyperparameters) == 4
    assert model.amplitude.varies and not model.is_restrained
    assert any("whittle_matern_1.range" in note.text for note in model.notes if note.warning)


@pytest.mark.parametrize("is_river", [False, True], ids=["roads", "river"])
def test_size_picks_the_solver_and_not_the_model(is_river, monkeypatch, tmp_path):
    random = np.random.default_rng(0)
    # Turned, so that no sites tie in a coordinate: numpy's versions would pick different pilots.
    turned = [line @ np.array([[0.8, 0.6], [-0.6, 0.8]]) for line in lattice(9)]
    lines = grown(random, 60)[0] if is_river else turned
    sites = random_sites(nk.build_network(lines, streams=is_river), 600, random)
    values, known = field_on(sites, random), sites.take(slice(500))
    exact = nk.fit(known, values[:500], transform="none")
    for module in (policy, pilot):
        monkeypatch.setattr(module, "QUICKLY_DENSE", 400)
    monkeypatch.setattr(policy, "WORTH_A_MATRIX", 400)
    large = nk.fit(known, values[:500], transform="none")
    assert exact.at_mode.is_exact and not large.at_mode.is_exact
    assert any(isinstance(term.component, OnKnots) for term in large.terms)
    assert list(large.parameters) == list(exact.parameters)
    assert len(large.averaging.hyperparameters) == len(exact.averaging.hyperparameters)
    targets = sites.take(slice(500, None))
    one, other = exact.predict(targets), large.predict(targets)
    assert np.sqrt(np.mean(((other.pred - one.pred) / one.se) ** 2)) < 0.2
    assert other.se.mean() == pytest.approx(one.se.mean(), rel=0.06) and not other.off_knots.any()
    nk.save_model(large, tmp_path / "m.json")
    again = nk.load_model(tmp_path / "m.json", sites.network).predict(targets)
    assert (again.pred, again.se) == (pytest.approx(other.pred), pytest.approx(other.se))


@pytest.mark.parametrize("has_lines", [False, True], ids=["plane", "roads"])
def test_a_very_smooth_field_is_mapped_as_the_gaussian_kernel_maps_it(has_lines):
    random = np.random.default_rng(0)
    sites = random_sites(nk.build_network(lattice(11)), 700, random)
    sites = sites if has_lines else nk.locate(sites.xy)
    matrix = np.exp(-((cdist(sites.xy, sites.xy) / 200) ** 2)) + 0.02**2 * np.eye(700)
    values = np.linalg.cholesky(matrix) @ random.normal(size=700)
    known, targets = sites.take(slice(300)), sites.take(slice(300, None))
    auto, best = (nk.fit(known, values[:300], *own) for own in ([], [nk.Euclidean("gaussian")]))
    errors = [np.std(model.predict(targets).pred - values[300:]) for model in (auto, best)]
    assert auto.parameters["euclidean.smoothness"] > 4 and errors[0] < 1.15 * errors[1]


def test_a_rough_field_stays_rough_and_isotropic():
    random = np.random.default_rng(0)
    xy = random.uniform(0, 1000, (300, 2))
    matrix = np.exp(-cdist(xy, xy) / 200) + 0.05 * np.eye(300)
    found = nk.fit(nk.locate(xy), np.linalg.cholesky(matrix) @ random.normal(size=300)).parameters
    assert 0.3 < found["euclidean.smoothness"] < 0.8 and found["euclidean.ratio"] > 0.7


def test_neither_the_seed_nor_a_turn_nor_a_far_line_moves_the_map():
    random = np.random.default_rng(0)
    corners = 100.0 * np.stack(np.mgrid[:24, :24], axis=-1) + random.normal(0, 15, (24, 24, 2))
    lines = [
        np.array([grid[i, j], grid[i, j + 1]]) + 5e5
        for grid in (corners, corners.swapaxes(0, 1))
        for i, j in np.ndindex(24, 23)
        if random.random() < 0.85
    ]
    sites = random_sites(network := nk.build_network(lines), 400, random)
    busy = network.measures.at(sites.edge, sites.offset)["betweenness"]
    values, turn = (field_on(sites, random) + busy)[:60], np.array([[0.8, 0.6], [-0.6, 0.8]])

    def mapped(own, xy, seed=0):
        placed = nk.locate(xy, nk.build_network(own))
        return nk.fit(placed.take(slice(60)), values, seed=seed).predict(placed)

    plain = mapped(lines, sites.xy)
    assert (mapped(lines, sites.xy, seed=7).pred == plain.pred).all()
    for other in (
        mapped([line @ turn * 1.0004 for line in lines], sites.xy @ turn * 1.0004),
        mapped([*lines, np.array([(0.0, 0.0), (50.0, 0.0)])], sites.xy),
    ):
        assert np.quantile(np.abs(other.pred - plain.pred) / plain.se, 0.95) < 0.04


def test_visits_that_are_recorded_a_little_apart_do_not_shorten_the_ranges():
    random = np.random.default_rng(0)
    sites = random_sites(nk.build_network(lattice(7)), 60, random)
    values = np.tile(field_on(sites, random), 2) + random.normal(0, 0.02, 120)
    xy = np.tile(sites.xy, (2, 1)) + random.normal(0, 1e-3, (120, 2))
    model = nk.fit(nk.locate(xy, sites.network), values)
    assert min(value for name, value in model.parameters.items() if "range" in name) > 15


def test_a_season_that_a_covariate_follows_stays_in_the_model():
    random = np.random.default_rng(0)
    months = [f"{2020 + month // 12}-{month % 12 + 1:02}-01" for month in range(24)]
    wave, weather = np.sin(np.arange(24) * np.pi / 6), random.normal(0, 1.5, 24)
    sites = nk.locate(np.repeat(random.uniform(0, 1000, (12, 2)), 24, axis=0))
    air = np.tile(10 * wave + weather, 12) + random.normal(0, 0.3, 288)
    water = 0.2 * air + np.tile(3 * wave, 12) + random.normal(0, 0.2, 288)
    model = nk.fit(sites.with_times(months * 12), water, covariates={"air": air})
    assert model.periods == [pytest.approx(365.25, abs=0.1)]
    assert model.coefficients[1].estimate == pytest.approx(0.2, abs=0.04)
    assert "changing_euclidean.sill" in model.parameters


def test_many_places_keep_their_own_trends_unless_even_tiles_are_too_large(monkeypatch):
    random = np.random.default_rng(0)
    sites = nk.locate(np.tile(random.uniform(0, 9000, (1667, 2)), (3, 1)))
    data = observe(sites.with_times(np.repeat([2019, 2020, 2021], 1667)), random.normal(size=5001))
    in_space = (nk.Euclidean(),)
    parts, notes = components_in_time(data, in_space, in_space, "none", has_own_trends=True)
    assert policy.form_for(parts, {}, data) is policy.Form.TILED_IN_TIME and not notes
    monkeypatch.setattr(policy, "MOST_FILTERED", 100_000)
    parts, notes = components_in_time(data, in_space, in_space, "none", has_own_trends=True)
    assert "steady rise or fall is taken to be the same" in notes[0].text


def test_places_that_have_their_own_trends_are_forecast_to_keep_them():
    random = np.random.default_rng(0)
    places, slopes = random.uniform(0, 1000, (20, 2)), random.normal(size=20)
    sites = nk.locate(np.tile(places, (8, 1))).with_times(np.repeat(np.arange(8.0), 20))
    model = nk.fit(sites, np.outer(np.arange(8.0), slopes).ravel() + random.normal(0, 0.3, 160))
    later = model.predict(nk.locate(places).with_times(np.full(20, 12.0)))
    assert later.pred == pytest.approx(12 * slopes, abs=1.2)


def test_a_fixed_nugget_is_the_noise_of_every_class():
    sites, values = uneven(60)[:2]
    model = nk.fit(sites, values, fixed="nugget=25")
    assert model.predict(sites).se.min() >= 5


def test_counts_that_are_mostly_zeros_give_no_wild_map():
    network, random = nk.build_network(lattice(8)), np.random.default_rng(0)
    counts = [0] * 34 + [3, 1, 9, 2, 14, 5]
    model = nk.fit(random_sites(network, 40, random), counts, family="poisson")
    assert model.predict(random_sites(network, 300, random)).pred.max() < 3 * max(counts)


@pytest.mark.slow
def test_thirty_bicycle_counts_give_no_wild_map():
    lines = reference.read("cambridgeshire/network.gpkg")[0]
    rows = reference.rows("cambridgeshire/counts.csv")
    columns = [[row[n] for n in ("easting", "northing", "pedal_cycles")] for row in rows]
    table = np.array(columns, float)[[row["year"] == "2019" for row in rows]]
    sites, counts = nk.locate(table[:, :2], nk.build_network(lines)), table[:, 2]
    for seed in range(20):
        known, held = np.split(np.random.default_rng(seed).permutation(len(counts)), [30])
        found = nk.fit(sites.take(known), counts[known]).predict(sites.take(held))
        plain = np.sqrt(np.mean((counts[held] - counts[known].mean()) ** 2))
        assert np.sqrt(np.mean((counts[held] - found.pred) ** 2)) < 1.1 * plain
        assert found.se.max() < 3 * counts.max()
        assert ((found.lower <= found.pred) & (found.pred <= found.upper)).all()


def test_a_pilot_leaves_out_a_category_that_has_only_zeros_in_it(monkeypatch):
    random = np.random.default_rng(0)
    sites = random_sites(nk.build_network(lattice(9)), 600, random)
    counts, is_rare = random.poisson(3.0, 600).astype(float), np.arange(600) % 20 == 0
    plan = policy.Plan(policy.Form.DENSE, 0.0)
    monkeypatch.setattr(pilot, "QUICKLY_DENSE", 200)

    def pilot_rows(covariates):
        data = observe(sites, counts, covariates, likelihood=Poisson())
        return pilot.pilot_of(data, plan).sites.labels.astype(int) - 1  # they count from 1

    usual = pilot_rows(None)
    counts[usual[is_rare[usual]]] = 0
    kept = pilot_rows({"kind": np.where(is_rare, "rare", "usual")})
    assert is_rare[usual].any() and kept.tolist() == usual[~is_rare[usual]].tolist()


@pytest.mark.parametrize("count", [1501, 3000, 3100, 6001])
def test_a_pilot_is_small_enough_for_the_exact_solver(count):
    random = np.random.default_rng(0)
    data = observe(nk.locate(random.uniform(0, 1e4, (count, 2))), random.normal(size=count))
    part = pilot.pilot_of(data, policy.Plan(policy.Form.TILED, 0.0))
    fields = [nk.Euclidean(), nk.Route()]
    assert len(part) > 1400 and policy.form_for(fields, {}, part) is policy.Form.DENSE


def test_places_that_all_fall_by_one_share_are_modelled_on_the_log_scale():
    """New places alone would choose the root, on which the places' levels are normal."""
    random = np.random.default_rng(0)
    place, year = np.indices((80, 5)).reshape(2, -1)
    sites = nk.locate(random.uniform(0, 5000, (80, 2))).take(place).with_times(2017 + year)
    levels = random.normal(100, 28, 80) ** 2
    values = levels[place] * np.where(year == 3, 0.7, 1.0) * random.lognormal(0, 0.04, len(year))
    assert nk.fit(sites, values).likelihood.name == "log"
