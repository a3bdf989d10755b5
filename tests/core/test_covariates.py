"""The default model's trend, and the terms that a user states."""

import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.sparse import csr_matrix
from scipy.spatial.distance import cdist

import netkrig_core as nk
from netkrig_core.covariance.field import RandomSource
from netkrig_core.data.terms import Factor, parse_terms, terms_text
from netkrig_core.data.unknown_covariates import with_codes_unknown
from netkrig_core.inference import shrinkage
from netkrig_core.report.advice.estimates import Coefficients, effects_of
from netkrig_core.solvers import policy
from netkrig_core.support.progress import SILENT
from support.networks import lattice

PLAIN = {"transform": "none"}
_MOTORWAYS = (1, [300, 1100, 2400]), (0, [600, 1500, 2200])  # an axis, and their places on it


def survey(count, seed=0):
    """Sites in the plane, a field with noise whose variance is 1, and a generator."""
    random = np.random.default_rng(seed)
    xy = random.uniform(0, 1000, (count, 2))
    matrix = 0.7 * np.exp(-cdist(xy, xy) / 200) + 0.3 * np.eye(count)
    return nk.locate(xy), 20 + np.linalg.cholesky(matrix) @ random.normal(size=count), random


def rows_of(columns, rows):
    return {name: column[rows] for name, column in columns.items()}


def error_of(sites, values, columns, known, *components, **options):
    first, rest = slice(known), slice(known, None)
    own = rows_of(columns, first)
    model = nk.fit(
        sites.take(first), values[first], *components, covariates=own, **PLAIN, **options
    )
    found = model.predict(sites.take(rest), rows_of(columns, rest))
    return model, np.sqrt(np.mean((found.pred - values[rest]) ** 2))


def test_fifty_useless_covariates_cost_little_and_are_not_praised():
    sites, values, random = survey(360)
    columns = {f"x{number}": random.normal(size=360) for number in range(51)}
    values += columns["x0"]
    model, error = error_of(sites, values, columns, 60)
    assert error < 1.1 * error_of(sites, values, {"x0": columns["x0"]}, 60)[1]
    clear, *idle = effects_of(model)
    assert clear.matters and not any(effect.matters for effect in idle)
    assert sum(effect.share for effect in idle) < 0.1


def test_sums_of_other_covariates_and_more_covariates_than_points_are_used():
    sites, values, random = survey(140)
    columns = {f"x{number}": random.normal(size=140) for number in range(60)}
    columns["sum"] = columns["x0"] + columns["x1"]
    values += 2 * columns["sum"]
    assert error_of(sites, values, columns, 40)[1] < 1.3
    with pytest.raises(nk.NetKrigError, match="collinear"):
        error_of(sites, values, columns, 100, nk.Euclidean())


@pytest.mark.parametrize(
    ("effect", "bends", "partner"),
    [
        (lambda x, z: 2 * x, False, ""),
        (lambda x, z: 2 * x**2, True, ""),
        (lambda x, z: 3 * np.minimum(x, 0), True, ""),
        (lambda x, z: 2 * x * z, False, "z"),
    ],
)
def test_a_shape_is_found_and_named(effect, bends, partner):
    sites, values, random = survey(300)
    columns = dict(zip("xzw", random.uniform(-2, 2, (3, 300))))
    trend = effect(columns["x"], columns["z"])
    model, error = error_of(sites, values + trend, columns, 100)
    assert error < 1.1 * error_of(sites, values + trend, {"trend": trend}, 100)[1]
    found = effects_of(model)
    assert (found[0].matters, found[0].bends, found[0].partner) == (True, bends, partner)
    assert not found[2].matters


def test_a_skewed_covariate_does_as_well_as_its_logarithm():
    sites, values, random = survey(300)
    logs = 2 * random.normal(size=300)
    errors = [error_of(sites, values + logs, {"area": own}, 100)[1] for own in (np.exp(logs), logs)]
    assert errors[0] < 1.1 * errors[1]


def test_a_few_covariates_have_the_coefficients_of_fixed_effects():
    sites, values, random = survey(120)
    columns = {"height": random.normal(900, 50, 120), "gear": random.choice(list("abc"), 120)}
    values += 0.02 * columns["height"] + (columns["gear"] == "c")
    ours, theirs = (
        nk.fit(sites, values, *own, covariates=columns, estimation="bayes", **PLAIN).coefficients
        for own in ([], [nk.Euclidean()])
    )
    assert [own.name for own in ours] == ["(intercept)", "height", "gear = b", "gear = c"]
    for own, fixed in zip(ours, theirs):
        assert abs(own.estimate - fixed.estimate) < 0.3 * fixed.se
        assert own.se == pytest.approx(fixed.se, rel=0.15)


def test_far_beyond_its_range_a_covariate_is_tame_wide_and_marked():
    sites, values, random = survey(80)
    x = random.uniform(0, 10, 80)
    values = np.exp(values - 19 + 0.3 * x)
    model = nk.fit(sites, values, covariates={"x": x}, transform="log")
    found = model.predict(sites.take(np.zeros(4, int)), {"x": [5, 10.1, 30, 1e6]})
    assert found.pred.max() < 3 * values.max() and found.pred[2] == pytest.approx(
        found.pred[3], rel=1e-4
    )
    assert found.unsupported.tolist() == [False, False, True, True]
    assert (found.upper / found.lower)[2] > 2 * (found.upper / found.lower)[0]
    (alarm,) = (note for note in found.notes if note.is_alarm)
    assert "At 2 targets" in alarm.text and "'x' runs from 5 to 1,000,000" in alarm.text


def test_a_code_a_gap_and_a_new_category_are_unknown_and_widen_the_interval():
    sites, values, random = survey(80)
    air, gear = random.normal(15, 1, 80), random.choice(["net", "trap"], 80)
    values += 2 * air + 3 * (gear == "net")
    air[3], air[4] = -999, np.nan
    model = nk.fit(sites, values, covariates={"air": air, "gear": gear}, **PLAIN)
    assert len(model.data) == 80 and model.coefficients[1].estimate == pytest.approx(2, abs=0.3)
    assert model.leave_one_out.se[3] > 2 * np.median(model.leave_one_out.se)
    given = {"air": [15, -999, None, 15, 15], "gear": ["net", "net", "net", "", "seine"]}
    found = model.predict(sites.take(np.zeros(5, int)), given)
    assert found.pred[1] == found.pred[2] == pytest.approx(found.pred[0], abs=1)
    assert found.se[1] ** 2 - found.se[0] ** 2 == pytest.approx(4 * np.nanvar(air[5:]), rel=0.3)
    assert found.se[0] < 1 < found.se[3] < found.se[4]
    assert "no point has: seine" in " ".join(map(str, found.notes))


@pytest.mark.parametrize(
    ("column", "codes"),
    [
        ([1500, 2500, 1800, -999], [-999]),
        ([-3, 4, 20, -9999, 9999, -3.4e38], [-9999, 9999, -3.4e38]),
        ([500, 999, 1400, 99], []),
        ([-120, -99, -3, -1], []),
    ],
)
def test_only_a_code_that_stands_apart_is_one(column, codes):
    given = {"x": np.array(column, float)}
    found = with_codes_unknown(given, given, np.arange(len(column)), "point")[0]["x"]
    assert given["x"][np.isnan(found)].tolist() == codes


def test_a_constant_and_an_id_are_left_out_and_named():
    sites, values, random = survey(40)
    columns = {"x": random.normal(size=40), "one": np.ones(40), "id": [f"p{n}" for n in range(40)]}
    model = nk.fit(sites, values, covariates=columns)
    said = " ".join(map(str, model.notes))
    assert list(model.data.covariates) == ["x"] and "none: one." in said and "ies: id." in said


def test_a_covariate_is_held_at_a_given_value():
    sites, values, random = survey(60)
    gear = random.choice(["Net", "Trap"], 60)
    model = nk.fit(
        sites, values + 3 * (gear == "Net"), covariates={"Gear": gear}, fixed="gear=trap"
    )
    held, by_net = model.predict(sites), model.predict(sites, {"Gear": "Net"})
    assert by_net.pred - held.pred == pytest.approx(np.full(60, 3), abs=0.6)
    with pytest.raises(nk.NetKrigError, match="net, trap"):
        nk.fit(sites, values, covariates={"Gear": gear}, fixed="gear=hook")


@pytest.fixture(scope="module")
def repeated():
    """Forty places, some with several rows, and covariates that shrink to all degrees."""
    sites, values, random = survey(60)
    rows = np.append(np.arange(40), random.integers(12, size=25))
    columns = {f"x{number}": random.normal(size=65) for number in range(25)}
    columns["x3"][5] = np.nan
    values = values[rows] + columns["x0"] ** 2 + 0.3 * columns["x1"] + random.normal(0, 0.3, 65)
    model = nk.fit(sites.take(rows), values, covariates=columns, **PLAIN)
    wanted = {name: 2 * random.normal(size=20) for name in columns}
    return model, sites.take(slice(40, None)), wanted


def with_random_effects(model, sites, design):
    """The prior mean and covariance of rows, where the intercept has a vast variance."""
    data = model.data
    variances = np.minimum(data.trend.variances * data.unit, 1e6)
    matrix = model.at_mode.prior.among(sites) + design * variances @ design.T
    return design @ (variances * data.prior_scores), matrix


def test_priors_on_coefficients_give_the_posterior_of_a_larger_covariance(repeated):
    model, targets, wanted = repeated
    data, posterior = model.data, model.at_mode
    assert data.prior_scores.any()
    design = data.trend.design(wanted, 20)
    mean, matrix = with_random_effects(
        model, data.sites.followed_by(targets), np.vstack([data.design, design])
    )
    weights = np.linalg.solve(
        matrix[:65, :65] + np.diag(posterior.observed_noise), matrix[:65, 65:]
    )
    expected = mean[65:] + (data.columns[:, 0] - mean[:65]) @ weights
    joint = matrix[65:, 65:] - matrix[65:, :65] @ weights
    found = posterior.at(targets, design, SILENT)
    assert found.mean == pytest.approx(expected, abs=1e-4)
    assert posterior.joint(targets, design)[1] == pytest.approx(joint, abs=1e-4)
    total = posterior.sums(targets, design, csr_matrix(np.ones((1, 20))), SILENT, smooth=False)
    assert np.ravel(total) == pytest.approx([expected.sum(), joint.sum()], abs=1e-2)
    source = RandomSource(np.random.default_rng(0), 6000)
    drawn = posterior.draws(targets, design, source, SILENT, smooth=False)
    assert drawn.var(axis=1) == pytest.approx(joint.diagonal(), rel=0.08)
    assert (np.abs(drawn.mean(axis=1) - expected) < 0.06 * np.sqrt(joint.diagonal())).all()


def test_a_place_is_left_out_as_a_new_solve_would_leave_it(repeated):
    model = repeated[0]
    data, posterior = model.data, model.at_mode
    mean, matrix = with_random_effects(model, data.sites, data.design)
    matrix += np.diag(posterior.observed_noise)
    found = posterior.leave_places_out()
    for place in (0, 5, 30):
        out = data.place == place
        weights = np.linalg.solve(matrix[~out][:, ~out], matrix[~out][:, out])
        expected = mean[out] + (data.columns[:, 0] - mean)[~out] @ weights
        variance = (matrix[out][:, out] - matrix[out][:, ~out] @ weights).diagonal()
        assert found[0][out] == pytest.approx(expected, abs=1e-4)
        assert found[1][out] == pytest.approx(variance, abs=1e-4)


def test_a_saved_or_pickled_model_predicts_the_same(repeated, tmp_path):
    model, targets, wanted = repeated
    nk.save_model(model, tmp_path / "m.json")
    found = model.predict(targets, wanted)
    for again in (nk.load_model(tmp_path / "m.json"), pickle.loads(pickle.dumps(model))):
        assert again.predict(targets, wanted).pred == pytest.approx(found.pred)
        assert again.predict(targets, wanted).se == pytest.approx(found.se)


def test_an_approximate_solver_gives_the_exact_error_of_a_total(monkeypatch):
    sites, values, random = survey(500)
    columns = {f"x{number}": random.normal(size=500) for number in range(30)}
    wanted = {name: 2 + column[400:] for name, column in columns.items()}
    model = error_of(sites, values + columns["x0"], columns, 400)[0]
    exact = model.totals(sites.take(slice(400, None)), wanted)
    monkeypatch.setattr(policy, "MOST_DENSE", 100)
    monkeypatch.setattr(policy, "QUICKLY_DENSE", 100)
    tiled = model.with_process()
    found = tiled.totals(sites.take(slice(400, None)), wanted)
    assert not tiled.at_mode.is_exact and found.se == pytest.approx(exact.se, rel=0.02)


def test_an_effects_moments_are_those_of_the_horseshoe():
    """Against draws from the prior, weighted by the likelihood."""
    random, scale = np.random.default_rng(0), 10
    drawn = shrinkage._SCALES[scale] * random.standard_cauchy(2_000_000)
    drawn *= random.normal(size=len(drawn))
    evidence = shrinkage.Evidence.of([(np.array([[100.0]]), np.array([25.0]))])
    only = np.where(np.arange(len(shrinkage._SCALES)) == scale, 0.0, -np.inf)
    mean, variance = evidence.posterior(shrinkage._posterior(evidence.log_factors, only))
    weights = np.exp(-50 * (drawn - 0.25) ** 2)
    expected = np.average(drawn, weights=weights)
    assert abs(mean[0, 0]) == pytest.approx(expected, rel=0.02)
    assert variance[0, 0] == pytest.approx(
        np.average((drawn - expected) ** 2, weights=weights), rel=0.03
    )


def test_terms_are_read_and_written_back():
    terms = parse_terms(' elev^2+LOG(area + 1) + elev : "mean slope" + sqrt(a.b)^-0.5 + elev^2')
    assert terms == (
        (Factor("elev", power=2),),
        (Factor("area", "log", 1),),
        (Factor("elev"), Factor("mean slope")),
        (Factor("a.b", "sqrt", power=-0.5),),
    )
    assert parse_terms(terms_text(terms)) == terms and parse_terms(" ") == ()


@pytest.mark.parametrize(
    "text", ["a +", "a:", "a^", "a*b", "a b", "exp(a)", "__import__('os')", "a^99", "a:a", "log(a"]
)
def test_what_is_not_a_term_is_refused(text):
    with pytest.raises(nk.NetKrigError, match="TERMS"):
        parse_terms(text)


def test_terms_are_fixed_effects_tested_together_as_by_least_squares(tmp_path):
    sites, _, random = survey(60)
    x, z, kind = random.normal(900, 30, 60), random.uniform(1, 9, 60), random.choice(["a", "b"], 60)
    values = ((x - 900) / 30) ** 2 + np.log(z) + (kind == "b") * z / 5 + random.normal(size=60)
    columns, fixed = {"x": x, "z": z, "kind": kind}, "euclidean.range=1; euclidean.sill=1e-9"
    terms = "x^2 + log(z) + kind:z"
    model = nk.fit(sites, values, nk.Euclidean(), covariates=columns, terms=terms, fixed=fixed)
    design = np.column_stack([x * 0 + 1, x, z, kind == "b", x**2, np.log(z), (kind == "b") * z])
    whole, less = (
        np.linalg.lstsq(d, values, rcond=1e-15) for d in (design, design[:, [0, 2, 3, 5, 6]])
    )
    assert [c.name for c in model.coefficients][4:] == ["x^2", "log(z)", "kind = b:z"]
    assert [c.estimate for c in model.coefficients] == pytest.approx(whole[0], rel=1e-4)
    effects, ratio = effects_of(model), (less[1][0] - whole[1][0]) / 2 / (whole[1][0] / 53)
    assert effects[0].p_value == pytest.approx(stats.f.sf(ratio, 2, 53), rel=0.02)
    assert all(-0.05 < effect.share < 1 for effect in effects)
    lower, upper = Coefficients(model).limits(0.9)
    errors = np.sqrt(whole[1][0] / 53 * (np.linalg.pinv(design) ** 2).sum(axis=1))
    assert upper - lower == pytest.approx(2 * stats.t.ppf(0.95, 53) * errors, rel=1e-2)
    leverage = np.einsum("ij,ji->i", design, np.linalg.pinv(design))
    cook = (
        (values - design @ whole[0]) ** 2 / (7 * whole[1][0] / 53) * leverage / (1 - leverage) ** 2
    )
    assert model.influence == pytest.approx(cook, rel=1e-2)
    nk.save_model(model, tmp_path / "m.json")
    again = nk.load_model(tmp_path / "m.json").predict(sites, columns)
    assert again.pred == pytest.approx(model.predict(sites, columns).pred)


def test_a_hand_made_square_gives_shares_that_add_up():
    sites, values, random = survey(80)
    x = random.normal(900, 30, 80)
    values += ((x - 900) / 30) ** 2
    model = nk.fit(sites, values, nk.Euclidean(), covariates={"x": x, "square": x**2})
    shares = [effect.share for effect in effects_of(model)]
    assert min(shares) > 0 and 0.4 < sum(shares) < 0.9


def test_a_term_that_is_not_defined_at_a_point_is_refused_with_the_way_out():
    sites, values, _ = survey(30)
    with pytest.raises(nk.NetKrigError, match=r"log\(x\).*is 0, as at 0.*log\(area \+ 1\)"):
        nk.fit(sites, values, covariates={"x": np.arange(30.0)}, terms="log(x)")


def test_weather_that_only_the_points_have_follows_each_time():
    sites, levels, random = survey(12)
    time, place = np.indices((10, 12)).reshape(2, -1)
    air = 10 * random.normal(size=10)[time] + random.normal(size=120)
    values = levels[place] + air + random.normal(0, 0.1, 120)
    model = nk.fit(
        sites.take(place).with_times(time), values, covariates={"air": air}, season="none", **PLAIN
    )
    found = model.predict(sites.take(np.zeros(11, int)).with_times(np.arange(11)))
    assert found.pred[:10] == pytest.approx(
        levels[0] + np.median(air.reshape(10, 12), axis=1), abs=0.3
    )
    assert found.se[10] > 5 and any(
        "median over the points at each time" in note.text for note in found.notes
    )


def test_influence_is_how_far_generalised_least_squares_moves_without_a_row():
    sites, values, random = survey(40)
    columns = {"x": random.normal(size=40), "z": random.exponential(size=40)}
    fixed = {"nugget": 0.3, "euclidean.sill": 0.7, "euclidean.range": 200}
    model = nk.fit(sites, values, nk.Euclidean(), covariates=columns, fixed=fixed)
    matrix = 0.7 * np.exp(-cdist(sites.xy, sites.xy) / 200) + 0.3 * np.eye(40)
    design = np.column_stack([np.ones(40), *columns.values()])

    def refitted(rows):
        solved = np.linalg.solve(matrix[np.ix_(rows, rows)], design[rows])
        information = design[rows].T @ solved
        return np.linalg.solve(information, solved.T @ values[rows]), information

    whole, information = refitted(np.arange(40))
    moves = np.array([refitted(np.delete(np.arange(40), row))[0] - whole for row in range(40)])
    assert model.influence == pytest.approx(np.sum(moves @ information * moves, axis=1) / 3)


def test_lanes_beside_a_motorway_are_told_from_other_lanes(tmp_path):
    """No point is on a motorway, so only the lines' classes say where those are."""
    random, lines = np.random.default_rng(0), lattice(30)
    is_major = np.isin(np.arange(60), [3, 11, 24, 36, 45, 52])
    with_classes = nk.build_network(lines, classes=np.where(is_major, "motorway", "lane"))
    xy = random.uniform(0, 2900, (900, 2))
    xy[:, 1] = xy[:, 1].round(-2)
    near = np.minimum(*(abs(xy[:, [axis]] - own).min(axis=1) for axis, own in _MOTORWAYS))
    xy, near = xy[near > 20], near[near > 20]
    values = 20 + 6 * np.exp(-near / 120) + random.normal(0, 0.5, len(xy))
    model, error = error_of(nk.locate(xy, with_classes), values, {}, 80)
    assert error < 0.85 * error_of(nk.locate(xy, nk.build_network(lines)), values, {}, 80)[1]
    nk.save_model(model, tmp_path / "m.json")
    targets = nk.locate(xy, with_classes)
    again = nk.load_model(tmp_path / "m.json", with_classes).predict(targets)
    assert again.pred == pytest.approx(model.predict(targets).pred)
