import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

import netkrig_core as nk
from netkrig_core.covariance.kernels import KERNELS
from netkrig_core.support.errors import CancelledError, TooLargeError
from support.networks import field_on, lattice, random_network, random_sites

FIXED = "reduced_rank.sill=2; reduced_rank.range=500; reduced_rank.knot_range=150; nugget=0.3"


class Case:
    def __init__(self, seed=0, count=40):
        self.random = random = np.random.default_rng(seed)
        self.network = random_network(random)
        self.sites = random_sites(self.network, count, random)
        self.targets = random_sites(self.network, 15, random)
        self.knots = self.sites.take(slice(12))
        self.x = random.normal(50, 9, count)
        self.y = field_on(self.sites, random) + 0.1 * self.x

    def fit(self, *components, values=None, **options):
        components = components or (nk.ReducedRank(knots=self.knots),)
        return nk.fit(self.sites, self.y if values is None else values, *components, **options)

    def equation_14(self, one, other):
        a, b = (np.exp(-nk.distance_matrix(s, self.knots) / 500) for s in (one, other))
        return 2 * a @ np.linalg.inv(np.exp(-cdist(self.knots.xy, self.knots.xy) / 150)) @ b.T


def kriging_equations(covariance, design, values, cross, at, prior):
    """The textbook system with Lagrange multipliers."""
    system = np.block([[covariance, design], [design.T, np.zeros((design.shape[1],) * 2)]])
    right = np.hstack([cross, at]).T
    weights = np.linalg.solve(system, right)
    return weights[: len(values)].T @ values, np.sqrt(prior - (weights * right).sum(axis=0))


@pytest.mark.parametrize("euclidean", [0, 0.7])
def test_likelihood_prediction_and_leave_one_out_follow_the_textbook(euclidean):
    case = Case()
    sites, targets, y = case.sites, case.targets, case.y

    def covariance(one, other):
        return case.equation_14(one, other) + euclidean * np.exp(-cdist(one.xy, other.xy) / 300)

    parts, fixed = [nk.ReducedRank(knots=case.knots, top_up=False)], FIXED
    if euclidean:
        parts, fixed = [*parts, nk.Euclidean()], f"{FIXED}; euclidean.sill=0.7; euclidean.range=300"
    model = case.fit(*parts, covariates={"x": case.x}, fixed=fixed)
    sigma, design = covariance(sites, sites) + 0.3 * np.eye(40), np.c_[np.ones(40), case.x]
    information = design.T @ np.linalg.solve(sigma, design)
    beta = np.linalg.solve(information, design.T @ np.linalg.solve(sigma, y))
    assert [c.estimate for c in model.coefficients] == pytest.approx(beta)
    assert [c.se**2 for c in model.coefficients] == pytest.approx(
        np.diag(np.linalg.inv(information))
    )
    ml = -2 * multivariate_normal(design @ beta, sigma).logpdf(y)
    reml = ml + np.linalg.slogdet(information)[1] - 2 * np.log(2 * np.pi)
    assert (model.neg2loglik, model.aic) == pytest.approx((reml, reml + 4))
    by_ml = case.fit(*parts, covariates={"x": case.x}, fixed=fixed, estimation="ml")
    assert by_ml.neg2loglik == pytest.approx(ml)

    x = np.linspace(30, 70, 15)
    prior = np.diag(covariance(targets, targets)) + 0.3
    pred, se = kriging_equations(
        sigma, design, y, covariance(targets, sites), np.c_[np.ones(15), x], prior
    )
    found = model.predict(targets, {"x": x})
    assert (found.pred, found.se) == (pytest.approx(pred), pytest.approx(se))
    assert found.upper == pytest.approx(pred + 1.6448536 * se)

    for i in (0, 17, 39):
        rest = np.arange(40) != i
        pred, se = kriging_equations(
            sigma[rest][:, rest],
            design[rest],
            y[rest],
            sigma[[i]][:, rest],
            design[[i]],
            sigma[i, i],
        )
        check = model.leave_one_out
        assert (check.pred[i], check.se[i]) == pytest.approx((pred[0], se[0]))


def test_a_piece_with_no_data_gets_the_trend_and_a_wide_interval():
    random = np.random.default_rng(2)
    network = nk.build_network([*lattice(5), [(0, 450), (400, 450)]])
    sites = nk.locate(random_sites(nk.build_network(lattice(5)), 50, random).xy, network)
    values, targets = field_on(sites, random), nk.locate([(200, 450), sites.xy[0]], network)
    honest, plain = (nk.fit(sites, values, nk.ReducedRank(top_up=t)) for t in (True, False))
    wide, narrow = honest.predict(targets), plain.predict(targets)
    assert wide.pred[0] == pytest.approx(honest.coefficients[0].estimate)
    assert wide.off_knots.tolist() == [True, False]
    typical = np.median(honest.covariance_among(np.arange(50)).diagonal())
    assert wide.se[0] ** 2 == pytest.approx(typical + honest.coefficients[0].se ** 2)
    assert narrow.se[0] < wide.se[0] > wide.se[1]


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, 1e9)])
def test_extreme_values_give_the_same_fit_rescaled(scale, shift):
    case = Case(3)
    plain = case.fit(covariates={"x": case.x}).leave_one_out
    moved = case.fit(values=case.y * scale + shift, covariates={"x": case.x * scale + shift})
    assert (moved.leave_one_out.pred - shift) / scale == pytest.approx(plain.pred, abs=2e-3)
    assert moved.leave_one_out.se / scale == pytest.approx(plain.se, rel=2e-3)


@pytest.mark.parametrize("kernel", KERNELS)
def test_coincident_points_keep_their_rows(kernel):
    case = Case(5, 20)
    xy = np.vstack([case.sites.xy, case.sites.xy[:5], case.sites.xy[:5] + 0.001])
    values = np.append(case.y, case.y[[*range(5)] * 2] + case.random.normal(0, 0.3, 10))
    model = nk.fit(nk.locate(xy, case.network), values, nk.ReducedRank(kernel), starts=1)
    assert len(model.terms[0].component.knots) == 20
    assert model.leave_one_out.se.shape == (30,) and (model.leave_one_out.se > 0).all()


def test_fixing_a_variance_at_its_estimate_finds_the_same_fit():
    case = Case(1, 60)
    free = case.fit()
    held = case.fit(fixed={"nugget": free.parameters["nugget"]})
    assert held.neg2loglik == pytest.approx(free.neg2loglik, abs=2e-3)
    assert held.aic == pytest.approx(free.aic - 2, abs=2e-3)


def test_categories_unseen_missing_and_alone():
    case = Case()
    kind = ["a", "b"] * 19 + ["only", None]
    model = case.fit(covariates={"kind": kind})
    assert [c.name for c in model.coefficients] == ["(intercept)", "kind = b", "kind = only"]
    assert model.leave_one_out.scored.tolist() == [True] * 38 + [False]
    found = model.predict(case.targets.take(slice(3)), {"kind": ["b", "new", None]})
    assert np.isnan(found.pred).tolist() == np.isnan(found.se).tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": np.full(40, 3.0)}, "same value, 3"),
        ({"values": np.r_[1, 2, 3, np.full(37, np.nan)]}, "Too few points: 3.*Left out 37"),
        (
            {"covariates": {"a": np.arange(40), "b": 3 - 2 * np.arange(40)}},
            "'a', 'b' are collinear",
        ),
        ({"covariates": {"a": np.ones(40)}}, "'a' has one value"),
        ({"values": np.arange(40), "covariates": {"a": np.arange(40)}}, "give the values exactly"),
        ({"fixed": "nugget=0"}, "singular"),
        ({"fixed": "nugget=-1"}, "at least 0"),
        ({"fixed": "reduced_rank.range=0"}, "above zero"),
        ({"fixed": "euclidean.range=5"}, "no parameter 'euclidean.range'.*reduced_rank.range"),
        ({"fixed": "reduced_rank.kernel=linear"}, "'linear' is not valid.*spherical"),
        ({"fixed": "reduced_rank.kernel=powered_exponential; reduced_rank.power=3"}, "at most 2"),
        ({"fixed": "nugget"}, "name=value"),
        ({"estimation": "wls"}, "reml, ml"),
    ],
)
def test_what_cannot_be_fitted_says_why(options, message):
    with pytest.raises(nk.NetKrigError, match=message):
        Case().fit(**options)


NAMES = ["nugget", "reduced_rank.range", "reduced_rank.sill", "reduced_rank.kernel", "", "x."]
VALUES = ["0", "1e-300", "1e-90", "1e90", "1e300", "0,5", "nan", "hole", "=", "-1", "1,234", ""]


@settings(max_examples=120)
@given(st.lists(st.tuples(st.sampled_from(NAMES), st.sampled_from(VALUES)), max_size=3))
def test_any_fixed_text_gives_a_fit_or_a_users_error(entries):
    case = Case(count=14)
    try:
        model = case.fit(fixed=";".join(map("=".join, entries)), starts=1)
        assert np.isfinite(model.predict(case.targets).se).all()
        assert np.isfinite(model.leave_one_out.rmspe)
    except nk.NetKrigError as error:
        assert str(error).endswith(".")


def test_a_dense_model_is_refused_before_it_is_built():
    xy = np.random.default_rng(0).random((60_000, 2))
    with pytest.raises(TooLargeError, match="60,000 points.*5,000.*[Rr]educed.rank"):
        nk.fit(nk.locate(xy), xy[:, 0], nk.Norm())


def test_a_fit_reports_progress_and_can_be_cancelled():
    seen = []
    with pytest.raises(CancelledError):
        Case().fit(progress=nk.Progress(seen.append, lambda: bool(seen) and seen[-1] > 0.4))
    assert seen == sorted(seen) and 0.4 < seen[-1] < 1
