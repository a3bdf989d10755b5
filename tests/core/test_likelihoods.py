"""Each likelihood against scipy's distributions, and its posterior against plain sampling."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.spatial.distance import cdist
from scipy.special import expit, logsumexp

import netkrig_core as nk
from netkrig_core.likelihoods.catalogue import likelihood_named
from netkrig_core.likelihoods.likelihood import Outcomes
from netkrig_core.support.numbers import read_measurements, read_numbers
from netkrig_core.support.progress import SILENT

DISTRIBUTIONS = {
    "binomial": lambda link, effort: stats.binom(effort, expit(link)),
    "poisson": lambda link, effort: stats.poisson(effort * np.exp(link)),
    "negative_binomial": lambda link, effort: stats.nbinom(3, 3 / (3 + effort * np.exp(link))),
    "gamma": lambda link, effort: stats.gamma(3, scale=np.exp(link) / 3),
    "beta": lambda link, effort: stats.beta(3 * expit(link), 3 * expit(-link)),
}
COUNTED = ["binomial", "poisson", "negative_binomial"]


def log_density(family, values, link, effort, side=0):
    known = DISTRIBUTIONS[family](link, effort)
    exact = known.logpmf(values) if family in COUNTED else known.logpdf(values)
    with np.errstate(divide="ignore"):
        below = np.log(known.cdf(values - (family in COUNTED))) if np.any(side) else 0
        return np.where(np.less(side, 0), below, exact)


@pytest.mark.parametrize("has_limits", [False, True])
@pytest.mark.parametrize("family", DISTRIBUTIONS)
def test_the_posterior_is_that_of_plain_importance_sampling(family, has_limits):
    """Sparse values, where a mode is far from the mean."""
    random = np.random.default_rng(3)
    xy, effort = random.uniform(0, 100, (11, 2)), random.integers(1, 4, 10)
    values = DISTRIBUTIONS[family](random.normal(-0.8, 1, 10), effort).rvs(random_state=random)
    limit = 1 if family in COUNTED else float(np.median(values))
    side = -1 * ((values < limit) & (np.arange(10) < 7) & has_limits)
    values = np.where(side, limit, values)
    fixed = "euclidean.sill=1.2; euclidean.range=30; nugget=0.3" + "; dispersion=3" * (
        family not in COUNTED[:2]
    )
    sites = nk.locate(xy[:10]).with_effort(effort) if family in COUNTED else nk.locate(xy[:10])
    cells = [f"<{value:.17g}" if is_limit else value for value, is_limit in zip(values, side)]
    model = nk.fit(sites, np.array(cells, object), nk.Euclidean(), family=family, fixed=fixed)

    count, prior = (
        60_000,
        stats.multivariate_normal(cov=1.2 * np.exp(-cdist(xy, xy) / 30) + 0.3 * np.eye(11)),
    )
    centre, spread = np.full(12, -1.0), np.pad(prior.cov, (0, 1)) + 2
    for _ in range(3):  # the links and the level, from a normal that each round fits better
        proposal = stats.multivariate_normal(centre, spread)
        sampled = proposal.rvs(count, random_state=random)
        links, level = sampled[:, :11], sampled[:, 11]
        logs = log_density(family, values, links[:, :10], effort, side)
        total = logs.sum(axis=1) + prior.logpdf(links - level[:, None]) - proposal.logpdf(sampled)
        shares = np.exp(0.7 * (total - total.max()))
        centre, spread = np.average(sampled, 0, shares), 1.3 * np.cov(sampled.T, aweights=shares)

    def moments(sampled, logs):
        weights = np.exp(logs - logsumexp(logs))
        return weights @ sampled, np.sqrt(weights @ (sampled - weights @ sampled) ** 2)

    found, intercept = model.predictive(nk.locate(xy[10:]), {}, SILENT), model.coefficients[0]
    assert model.neg2loglik == pytest.approx(-2 * (logsumexp(total) - np.log(count)), abs=0.08)
    assert (intercept.estimate, intercept.se) == pytest.approx(moments(level, total), abs=0.03)
    assert (found.mean[0], found.sd[0]) == pytest.approx(moments(links[:, 10], total), abs=0.05)
    if family in COUNTED:  # a sharper likelihood leaves too few samples that could do without it
        check, without_one = model.leave_one_out, moments(links[:, 0], total - logs[:, 0])
        assert (check.mean[0], check.sd[0]) == pytest.approx(without_one, abs=0.15)


@pytest.mark.parametrize(("mean", "variance"), [(0, 0.01), (-4, 9), (3, 1), (-1, 25)])
@pytest.mark.parametrize(
    ("family", "value", "effort"),
    [
        ("poisson", 0, 1),
        ("poisson", 1, 0.01),
        ("poisson", 5000, 40),
        ("binomial", 0, 1),
        ("binomial", 30, 30),
        ("negative_binomial", 7, 2),
        ("gamma", 0.002, 1),
        ("beta", 0.97, 1),
    ],
)
def test_a_normal_times_a_likelihood_has_the_moments_of_a_fine_grid(
    family, value, effort, mean, variance
):
    grid = np.linspace(-34, 30, 200_001)
    logs = log_density(family, value, grid, effort) + stats.norm(mean, variance**0.5).logpdf(grid)
    weights = np.exp(logs - logsumexp(logs))
    sd = np.sqrt(weights @ (grid - weights @ grid) ** 2)
    outcomes = Outcomes(*np.array([[value], [effort], [0]], float))
    given = np.array([[mean], [variance], [mean]], float)
    found = likelihood_named(family).at({"dispersion": 3}).tilt(outcomes, *given)
    assert found.log_area[0] == pytest.approx(logsumexp(logs) + np.log(grid[1] - grid[0]), abs=2e-3)
    assert (found.mean[0], found.variance[0] ** 0.5) == pytest.approx(
        (weights @ grid, sd), abs=5e-3 * sd
    )


@pytest.mark.parametrize("family", ["gamma", "beta"])
def test_a_new_measurement_has_the_stated_moments_quantiles_and_chances(family):
    settings = {"dispersion": 5, "zero_cut": -2.5, "one_cut": 1.0}
    likelihood, random = likelihood_named(family).at(settings), np.random.default_rng(0)
    mean, sd = np.array([-1.93, 0.42, 1.5]), np.array([0.3, 0.77, 0.05])
    drawn = likelihood.draw(random.normal(mean, sd, (400_000, 3)), random)
    pred, se = likelihood.moments(mean, sd)
    assert (pred, se) == (
        pytest.approx(drawn.mean(0), rel=0.01),
        pytest.approx(drawn.std(0), rel=0.01),
    )
    for chance in (0.05, 0.5, 0.95):
        expected = np.quantile(drawn, chance, axis=0)
        assert likelihood.quantile(mean, sd, chance) == pytest.approx(expected, rel=0.02, abs=2e-3)
    assert likelihood.exceedance(mean, sd, 0.6) == pytest.approx((drawn > 0.6).mean(0), abs=0.004)


def test_a_share_with_exact_zeros_and_ones_has_chances_that_add_up():
    beta = likelihood_named("beta").at({"dispersion": 5, "zero_cut": -1.5, "one_cut": 1.0})

    def density(value):
        return np.exp(beta.log_density(np.array([value]), np.ones(1))(np.array([0.3])))[0]

    assert density(0.0) == pytest.approx(expit(-1.8))
    assert density(0.0) + density(1.0) + integrate.quad(density, 0, 1)[0] == pytest.approx(1)
    expected = density(0.0) + integrate.quad(density, 0, 0.4)[0]
    assert beta.cdf(np.array([0.4]), np.array([0.3]), np.ones(1))[0] == pytest.approx(expected)


def test_sparse_counts_keep_their_total_and_their_intercept():
    """A joint mode gives about -1.45 and a mean of 0.66 here, for the true -2 and 0.42."""
    random = np.random.default_rng(0)
    sites = nk.locate(random.uniform(0, 1000, (600, 2)))
    counts = random.poisson(np.exp(random.normal(-2, 1.5, 600)))
    model = nk.fit(sites, counts, nk.Euclidean(), family="poisson")
    assert model.predict(sites).pred.sum() == pytest.approx(counts.sum(), rel=1e-3)

    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    levels, spreads = np.meshgrid(np.linspace(-2.8, -1.3, 76), np.linspace(1, 2.2, 61))
    rates = np.exp(levels[..., None] + spreads[..., None] * nodes)
    exact = sum(
        times * np.log(stats.poisson(rates).pmf(count) @ weights)
        for count, times in zip(*np.unique(counts, return_counts=True))
    )
    assert model.coefficients[0].estimate == pytest.approx(levels.flat[exact.argmax()], abs=0.1)


def test_values_below_a_limit_give_tobits_estimates():
    random = np.random.default_rng(1)
    truth = random.normal(0, 1, 400)
    cells = [value if value > 0.3 else "< 0,3" for value in truth]
    sites = nk.locate(random.uniform(0, 1000, (400, 2)))
    fixed = "euclidean.sill=0; euclidean.range=1"
    model = nk.fit(sites, np.array(cells, object), nk.Euclidean(), fixed=fixed, estimation="ml")
    means, sds = np.meshgrid(np.linspace(-0.4, 0.4, 161), np.linspace(0.7, 1.3, 121))
    logs = stats.norm(means[..., None], sds[..., None]).logpdf(truth[truth > 0.3]).sum(axis=2)
    logs += np.sum(truth <= 0.3) * stats.norm(means, sds).logcdf(0.3)
    found = model.coefficients[0].estimate, model.parameters["nugget"] ** 0.5, model.neg2loglik
    best = logs.argmax()
    assert found == pytest.approx((means.flat[best], sds.flat[best], -2 * logs.max()), abs=0.01)
    assert model.leave_one_out.rmspe == pytest.approx(truth.std(), rel=0.08)


def test_limits_are_read_in_every_usual_spelling():
    cells = ["<0.05", "< 0,05", ">100", "≤ 2", ">=1e3", " <=-4", 3.5, "n/a"]
    numbers, side = read_measurements(cells, str)
    assert numbers[:-1].tolist() == [0.05, 0.05, 100, 2, 1000, -4, 3.5] and np.isnan(numbers[-1])
    assert side.tolist() == [-1, -1, 1, -1, 1, -1, 0, 0]
    with pytest.raises(nk.NetKrigError, match="'<LOD' is not a number"):
        read_measurements(["<LOD"], str)
    with pytest.raises(nk.NetKrigError, match="kriging algorithm. Emptying such cells would bias"):
        read_numbers(["<0.05"], str)


X = np.arange(30.0)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (X, {"family": "gamma"}, "above zero, but there is 0.*<0.05"),
        (X, {"family": "beta"}, "from 0 to 1.*Divide percentages"),
        (0.5 + X / 1e7, {"family": "beta"}, "scatter too little"),
        (X % 2, {"family": "beta"}, "choose the binomial"),
        (["<1"] * 28 + [2, 3], {}, "Nearly every value is only a limit"),
        (["<0", *X[1:]], {"family": "poisson"}, "limits that a value can pass"),
        (
            ["<1"] * 10 + [*X[10:]],
            {"covariates": {"kind": ["a"] * 5 + ["b"] * 25}},
            "separation.*kind",
        ),
    ],
)
def test_what_cannot_be_fitted_says_why(values, options, message):
    with pytest.raises(nk.NetKrigError, match=message):
        nk.fit(nk.locate(np.c_[X, X % 4]), np.array(values, object), nk.Euclidean(), **options)


def test_a_variance_at_its_limit_is_explained_in_the_familys_own_words():
    sites = nk.locate(np.c_[np.arange(120.0), np.zeros(120)])

    def warnings(values, family):
        notes = nk.fit(sites, values, nk.Euclidean(), family=family, estimation="ml").notes
        return " ".join(note.text for note in notes if note.warning)

    is_east = np.arange(120) > 60
    assert "separates the presences from the absences" in warnings(is_east, "binomial")
    assert "nearly all of the counts" in warnings((np.arange(120) % 20 == 0) * 10**6, "poisson")
    assert not warnings(np.random.default_rng(0).poisson(1 + 5 * is_east), "poisson")


@pytest.mark.parametrize(("family", "level", "size"), [("gamma", 1e3, 1e-3), ("beta", 0.3, 1e-3)])
def test_values_that_hardly_scatter_are_fitted_as_plain_measurements_would_be(family, level, size):
    random = np.random.default_rng(0)
    sites = nk.locate(random.uniform(0, 100, (60, 2)))
    values = level + size * (np.sin(sites.xy[:, 0] / 15) + random.normal(0, 0.4, 60))
    own, plain = (
        nk.fit(sites, values, nk.Euclidean(), family=f).predict(sites) for f in (family, "gaussian")
    )
    assert (own.pred - plain.pred) / size == pytest.approx(0, abs=0.05)
    assert (own.upper - own.lower) == pytest.approx(plain.upper - plain.lower, rel=0.08)


def test_a_limit_far_above_every_value_changes_nothing():
    random = np.random.default_rng(0)
    sites = nk.locate(random.uniform(0, 100, (60, 2)))
    values = np.sin(sites.xy[:, 0] / 15) + random.normal(0, 0.4, 60)
    loose, empty = (
        nk.fit(sites, np.array([cell] * 3 + [*values[3:]], object), nk.Euclidean())
        for cell in ("<1e5", None)
    )
    assert loose.predict(sites).se == pytest.approx(empty.predict(sites).se, rel=0.02)
    assert not any("far from all others" in note.text for note in loose.notes)


def test_few_presences_among_many_places_count_as_little_data():
    random = np.random.default_rng(0)
    sites, seen = nk.locate(random.uniform(0, 100, (210, 2))), np.arange(210) < 20
    named = nk.fit(sites, seen, nk.Euclidean(), family="binomial")
    assert any(note.warning and "only 20 rare events" in note.text for note in named.notes)
    assert nk.fit(sites, seen, family="binomial").averaging is not None
