import numpy as np
import pytest
from scipy.stats import multivariate_normal

import netkrig_core as nk
from netkrig_core.covariance.knots import cluster
from support import reference


def test_the_euclidean_spherical_fit_gets_past_its_local_optimum():
    sites, columns = reference.alberta_published()
    model = nk.fit(sites, columns["non_motorised"], nk.Euclidean("spherical"))
    assert model.neg2loglik == pytest.approx(897.23, abs=0.01)


@pytest.mark.slow
def test_intervals_hold_with_ten_spatial_blocks_left_out():
    sites, columns = reference.alberta_raw()
    values, block = columns["non_motorised"], cluster(sites.space, 10, seed=0)
    inside = np.empty(len(sites), bool)
    for held in (block == number for number in range(10)):
        model = nk.fit(sites.take(~held), values[~held], nk.ReducedRank())
        found = model.predict(sites.take(held))
        inside[held] = (found.lower <= values[held]) & (values[held] <= found.upper)
    assert 0.85 <= inside.mean() <= 0.96


@pytest.mark.slow
@pytest.mark.parametrize("seed", [4, 7])
def test_the_mixed_row_is_found_from_starts_that_lead_to_its_lesser_optima(seed):
    sites, columns = reference.alberta_published()
    parts = nk.ReducedRank("spherical", sites.take(columns["knot"] == 1)), nk.Euclidean("spherical")
    assert nk.fit(sites, columns["non_motorised"], *parts, seed=seed).aic <= 903.35


@pytest.mark.parametrize("among", ["independent", "spherical", "powered_exponential"])
def test_the_other_forms_of_equation_14_have_the_likelihood_that_is_written_out(among):
    sites, columns = reference.alberta_published()
    knots, values = sites.take(columns["knot"] == 1), columns["non_motorised"]
    held = {"sill": 0.7, "range": 9e3, "power": 1.2}
    h = nk.distance_matrix(knots, metric="euclidean") / 8e3
    inner, own = {
        "independent": (np.eye(120), {}),
        "spherical": ((1 - 1.5 * h + 0.5 * h**3) * (h < 1), {"knot_range": 8e3}),
        "powered_exponential": (np.exp(-(h**0.6)), {"knot_range": 8e3, "knot_power": 0.6}),
    }[among]
    fixed = {"nugget": 1.5, **{f"reduced_rank.{n}": v for n, v in {**held, **own}.items()}}
    component = nk.ReducedRank("powered_exponential", knots, knot_kernel=among)
    model = nk.fit(sites, values, component, estimation="ml", fixed=fixed)
    basis = np.exp(-((nk.distance_matrix(sites, knots) / 9e3) ** 1.2))
    sigma = 0.7 * basis @ np.linalg.solve(inner, basis.T) + 1.5 * np.eye(239)
    residuals = values - model.coefficients[0].estimate
    assert model.neg2loglik == pytest.approx(-2 * multivariate_normal(cov=sigma).logpdf(residuals))
