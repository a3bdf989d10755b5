import numpy as np
import pytest
from scipy.special import gamma, kv

from netkrig_core.covariance.kernels import KERNELS, matern

SHAPES = {"smoothness": 1.0, "power": 1.5}
AT_HALF = {
    "exponential": 0.60653066,
    "spherical": 0.3125,
    "gaussian": 0.77880078,
    "cauchy": 0.8,
    "hole": 0.95885108,
    "matern": 0.5 * 1.65644112,  # K_1(0.5), from tables
    "powered_exponential": 0.70218850,
}


@pytest.mark.parametrize("name", KERNELS)
def test_kernels_at_zero_half_a_range_and_infinity(name):
    found = KERNELS[name](np.array([0, 5, np.inf]), 10, SHAPES)
    assert found == pytest.approx([1, AT_HALF[name], 0])


@pytest.mark.parametrize("order", [0.2, 0.5, 1.0, 1.5, 2.5, 4.7])
def test_materns_short_cuts_equal_the_bessel_form(order):
    h = np.exp(np.random.default_rng(0).uniform(-8, 5, 50_000))
    expected = h**order * kv(order, h) / (2 ** (order - 1) * gamma(order))
    assert np.abs(matern(h, order) - expected).max() < 2e-12
