import numpy as np
import pytest

import netkrig_core as nk
from netkrig_core.covariance.knots import cluster
from support import reference


def test_the_euclidean_spherical_fit_gets_past_its_local_optimum():
    sites, columns = reference.alberta_published()
    model = nk.fit(sites, columns["non_motorised"], nk.Euclidean("spherical"))
    assert model.neg2loglik == pytest.approx(897.23, abs=0.01)


def test_intervals_hold_with_ten_spatial_blocks_left_out():
    sites, columns = reference.alberta_raw()
    values, block = columns["non_motorised"], cluster(sites.space, 10, seed=0)
    inside = np.empty(len(sites), bool)
    for held in (block == number for number in range(10)):
        model = nk.fit(sites.take(~held), values[~held], nk.ReducedRank())
        found = model.predict(sites.take(held))
        inside[held] = (found.lower <= values[held]) & (values[held] <= found.upper)
    assert 0.85 <= inside.mean() <= 0.96
