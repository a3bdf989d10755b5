import numpy as np
import pytest
from scipy import interpolate, stats
from scipy.spatial.distance import cdist
from scipy.special import expit, xlogy

import netkrig_core as nk
from netkrig_core.covariance.eigenmaps import spectral_basis
from netkrig_core.inference.diagnostics import autocorrelation, collinearity
from support import reference
from support.networks import field_on, lattice, random_sites

DISTRIBUTIONS = {
    "binomial": lambda link, effort: stats.binom(effort, expit(link)),
    "poisson": lambda link, effort: stats.poisson(effort * np.exp(link)),
    "negative_binomial": lambda link, effort: stats.nbinom(3, 3 / (3 + effort * np.exp(link))),
}


def simulated(seed, count=400):
    random = np.random.default_rng(seed)
    sites = random_sites(nk.build_network(lattice(7, 200.0)), 2 * count, random)
    return random, sites, 1.5 * (field_on(sites, random, 300, 0.01) - 10)


def test_presence_probabilities_are_calibrated():
    chances, outcomes = [], []
    for seed in range(8):
        random, sites, link = simulated(seed)
        present = 1 * (random.random(800) < expit(link))
        model = nk.fit(
            sites.take(slice(400)), present[:400], nk.WhittleMatern1(), family="binomial"
        )
        chances += list(model.predict(sites.take(slice(400, None))).pred)
        outcomes += list(present[400:])
    for fifth in np.array_split(np.argsort(chances), 5):
        assert np.mean(np.take(outcomes, fifth)) == pytest.approx(
            np.mean(np.take(chances, fifth)), abs=0.05
        )
    pred, seen = model.leave_one_out.pred, present[:400] == 1
    auc = (
        stats.mannwhitneyu(pred[seen], pred[~seen], alternative="greater")[0]
        / seen.sum()
        / (~seen).sum()
    )
    assert model.leave_one_out.auc == pytest.approx(auc) and auc > 0.6


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_count_intervals_cover_the_rate_and_the_counts(family):
    inside, covered = [], []
    for seed in range(3):
        random, sites, link = simulated(seed, 300)
        effort = random.uniform(2, 9, 300)
        counts = DISTRIBUTIONS[family](link[:300], effort).rvs(random_state=random)
        model = nk.fit(
            sites.take(slice(300)).with_effort(effort), counts, nk.WhittleMatern1(), family=family
        )
        found = model.predict(sites.take(slice(300, None)))
        inside += list((found.lower < np.exp(link[300:])) & (np.exp(link[300:]) < found.upper))
        covered.append(model.leave_one_out.coverage())
    assert (np.mean(inside), np.mean(covered)) == pytest.approx((0.9, 0.9), abs=0.04)


def test_ssn2s_poisson_coefficients():
    lines, reaches = reference.read("middlefork/network.gpkg")
    xy, columns = reference.read("middlefork/sites.gpkg")
    sites = nk.locate(xy, nk.build_network(lines, flow=reaches["h2oAreaKm2"]))
    covariates = {name: columns[name] for name in ("ELEV_DEM", "AREAWTMAP")}
    model = nk.fit(sites, columns["C16"], nk.TailUp(), covariates=covariates, family="poisson")
    gaps = np.array([c.estimate for c in model.coefficients]) - [46.37, -0.01841, -0.00677]
    assert np.abs(gaps / [9.21, 0.00416, 0.00299]).max() < 0.25


X = np.arange(30.0)


@pytest.mark.parametrize(
    ("family", "values", "options", "message"),
    [
        ("binomial", X % 3, {}, "0 or 1.*there is 2"),
        ("poisson", X - 1, {}, "whole counts.*there is -1"),
        ("poisson", X / 2, {}, "there is 0.5"),
        ("poisson", 0 * X, {}, "Every value is zero"),
        (
            "binomial",
            X > 11,
            {"covariates": {"x": X, "noise": np.sin(X)}},
            "Perfect separation.*'x'",
        ),
        (
            "poisson",
            X * (X % 2),
            {"covariates": {"kind": ["a", "b"] * 15}},
            "separation.*'kind = b'",
        ),
        ("binomial", X > 11, {"fixed": "euclidean.sill=1e150"}, "did not converge"),
        ("poisson", X, {"transform": "log"}, "its own link"),
    ],
)
def test_what_a_family_cannot_fit_says_why(family, values, options, message):
    with pytest.raises(nk.NetKrigError, match=message):
        nk.fit(nk.locate(np.c_[X, X % 4]), values, nk.Euclidean(), family=family, **options)


def test_hefleys_equations_11_to_13():
    correlation = 0.5 ** np.abs(np.subtract.outer(range(3), range(3)))
    basis, values = spectral_basis(correlation)
    assert values == pytest.approx([1.84, 0.75, 0.41], abs=0.005)
    printed = [[-0.74, -0.61, 0.29], [-0.87, 0, -0.49], [-0.74, 0.61, 0.29]]
    assert basis * np.sign(basis[0] * printed[0]) == pytest.approx(np.array(printed), abs=0.005)


@pytest.mark.parametrize("along_lines", [False, True])
@pytest.mark.parametrize("shape", ["eigenvector", "predictive_process"])
def test_first_and_second_order_forms_predict_alike(shape, along_lines):
    random, sites, values = simulated(1, 25)
    sites, values = (
        (sites if along_lines else nk.locate(sites.xy)),
        values + random.normal(0, 0.3, 50),
    )
    observed, targets = sites.take(slice(35)), sites.take(slice(35, None))
    first, second = (
        nk.fit(
            observed,
            values[:35],
            c,
            fixed={f"{c.name}.range": 300, f"{c.name}.sill": 2, "nugget": 0.1},
        )
        for c in (nk.Basis(shape, 35), nk.Resistance() if along_lines else nk.Euclidean())
    )
    one, other = first.predict(targets), second.predict(targets)
    assert (one.pred, one.se) == (pytest.approx(other.pred), pytest.approx(other.se))
    assert first.neg2loglik == pytest.approx(second.neg2loglik)


def thin_plate(xy, values):
    """The interpolating spline from its linear system, where scipy is too old to have it."""

    def terms(at):
        return np.column_stack([xlogy(cdist(at, xy) ** 2, cdist(at, xy)), np.ones(len(at)), at])

    system = np.vstack([terms(xy), np.pad(terms(xy)[:, -3:].T, ((0, 0), (0, 3)))])
    return lambda at: terms(at) @ np.linalg.solve(system, np.pad(values, (0, 3)))


def test_the_planar_spline_is_scipys_thin_plate():
    spline = getattr(interpolate, "RBFInterpolator", thin_plate)
    random = np.random.default_rng(0)
    xy, targets = random.uniform(0, 100, (25, 2)), random.uniform(20, 80, (9, 2))
    values = np.sin(xy[:, 0] / 20) + np.cos(xy[:, 1] / 30)
    model = nk.fit(
        nk.locate(xy), values, nk.Basis("thin_plate", 25), fixed="basis.sill=1; nugget=1e-9"
    )
    assert model.predict(nk.locate(targets)).pred == pytest.approx(
        spline(xy, values)(targets), abs=0.01
    )


def test_network_hats_are_straight_between_knots():
    network = nk.build_network([[(0, 0), (100, 0), (100, 100)]])
    knots = nk.locate([(0, 0), (80, 0), (100, 60)], network)
    field = nk.Basis("piecewise_linear", knots).bind(knots, 0, nk.Progress()).field({"range": 50})
    found = field.basis_rows(nk.locate([(20, 0), (100, 0), (100, 90)], network))
    assert found == pytest.approx(np.array([[0.75, 0.25, 0], [0, 0.75, 0.25], [0, 0, 1]]), abs=1e-9)


def test_the_checks_find_a_confounded_covariate_and_a_missed_pattern():
    random, t = np.random.default_rng(0), np.arange(80.0)
    sites, values = nk.locate(np.c_[t, 0 * t]), np.sin(t / 4) + random.normal(0, 0.2, 80)
    rows, covariates = np.arange(80), {"t": t, "noise": random.normal(size=80)}
    model = nk.fit(sites, values, nk.Euclidean(), covariates=covariates)
    trend, noise = collinearity(model.at_mode, rows)
    assert trend.r_squared > 0.6 > 0.2 > noise.r_squared and trend.eigenvector == 2
    before, after = autocorrelation(
        model.at_mode, rows, nk.distance_matrix(sites, metric="euclidean")
    )
    assert before.p_value < 0.01 < after.p_value
    blunt = nk.fit(sites, values, nk.Basis("gaussian", 2))
    assert (
        autocorrelation(blunt.at_mode, rows, nk.distance_matrix(sites, metric="euclidean"))[
            1
        ].p_value
        < 0.01
    )
