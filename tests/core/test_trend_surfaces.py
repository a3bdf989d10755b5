"""Legendre and Legendre's further surfaces, and the correlogram, against brute force."""

import numpy as np
import pytest
from scipy.optimize import curve_fit
from scipy.spatial.distance import cdist

import netkrig_core as nk
from netkrig_core.data.observations import observe
from netkrig_core.inference.diagnostics import correlogram
from netkrig_core.tasks.interpolation.autocorrelated import AutocorrelatedTrend
from netkrig_core.tasks.interpolation.diffusion import Diffusion
from netkrig_core.tasks.interpolation.trend_surface import TrendSurface

XY = np.random.default_rng(0).uniform(0, 1000, (60, 2))
APART = cdist(XY, XY)


@pytest.mark.parametrize("is_given", [True, False])
def test_the_books_diffusion_curve_is_found_on_a_slanting_transect(is_given):
    x = np.linspace(-200, 160, 19)
    sites = nk.locate(np.outer(x, (0.8, 0.6)) + 500)
    source = nk.locate([(500, 500)]) if is_given else None
    surface = Diffusion(observe(sites, 1 + 0.0213 * x**2 / (0.0004 * x**2 + 1)), source)
    in_metres = surface.coefficients[:3] / [1, surface.unit**2, surface.unit**2]
    assert in_metres == pytest.approx([1, 0.0213, 0.0004], rel=1e-5)
    assert surface.source_xy == pytest.approx([500, 500], abs=1e-3)


def about_a_source(points, b0, b1, b2, b3, b4, east, north):
    x, y = ((points - (east, north)) ** 2).T
    return b0 + (b1 * x + b2 * y) / (b3 * x + b4 * y + 1)


@pytest.mark.parametrize("seed", range(3))
def test_the_surface_about_a_source_agrees_with_scipys_fit_from_the_truth(seed):
    random = np.random.default_rng(seed)
    truth = [9, -200, -80, 30, 12, *random.uniform(-0.3, 0.3, 2)]
    points = (XY - XY.mean(axis=0)) / 1000
    values = about_a_source(points, *truth) + random.normal(0, 0.3, 60)
    surface = Diffusion(observe(nk.locate(XY), values))
    expected, covariance = curve_fit(about_a_source, points, values, truth)
    assert surface.unit == 1000
    assert surface.coefficients == pytest.approx(expected, rel=2e-3, abs=1e-4)
    assert surface.errors == pytest.approx(np.sqrt(covariance.diagonal()), rel=0.01)
    without = curve_fit(about_a_source, points[1:], values[1:], truth)[0]
    assert surface.left_out[0] == pytest.approx(about_a_source(points[0], *without), rel=1e-3)


def test_a_source_is_not_found_in_noise_without_a_warning():
    values = np.random.default_rng(1).normal(size=60)
    notes = Diffusion(observe(nk.locate(XY), values)).notes
    assert any("no better than" in note.text for note in notes)


def test_the_trend_with_autocorrelated_errors_is_generalised_least_squares():
    random, rows = np.random.default_rng(2), np.arange(70) % 60
    local = np.linalg.cholesky(np.exp(-APART / 150)) @ random.normal(size=60)
    values = (XY[:, 0] / 300 + local)[rows] + random.normal(0, 0.4, 70)
    surface = AutocorrelatedTrend(observe(nk.locate(XY[rows]), values), 1)
    settings, design = surface.model.parameters, surface.design
    shared = settings["euclidean.sill"] * np.exp(-APART / settings["euclidean.range"])
    sigma = (shared + settings["place.sill"] * np.eye(60))[rows][:, rows]
    sigma += settings["nugget"] * np.eye(70)

    def fitted(used):
        solved = np.linalg.solve(sigma[used][:, used], design[used])
        return np.linalg.solve(design[used].T @ solved, solved.T @ values[used])

    whole = fitted(rows >= 0)
    assert np.abs((surface.coefficients - whole) / surface.errors).max() < 0.2
    moved = [design[n] @ (fitted(rows != n) - whole) for n in (0, 30)]
    assert (surface.left_out - values + surface.residuals)[[0, 30]] == pytest.approx(moved)
    kriged = shared[rows][:, rows] @ np.linalg.solve(sigma, values - design @ whole)
    assert surface.local == pytest.approx(kriged)
    plain = TrendSurface(surface.data, 1)
    assert (surface.errors > 1.5 * plain.errors).all()
    assert plain.correlogram.has_pattern and not surface.after_local.has_pattern


def test_morans_i_follows_its_definition():
    values = np.sin(XY[:, 0] / 200)
    found, z = correlogram(values, np.ones((60, 1)), APART), values - values.mean()
    edges = np.sort(APART[np.triu_indices(60, 1)])[np.cumsum(found.pairs) - 1]
    for moran, low, high in zip(found.moran, [0, *edges], edges):
        weights = (low < APART) & (high >= APART)
        assert moran == pytest.approx(60 / weights.sum() * (z @ weights @ z) / (z @ z))
    assert found.pairs.sum() == 60 * 59 / 2 and found.p_value[0] < 0.01


def test_the_correlogram_of_a_cubics_residuals_cries_wolf_one_time_in_twenty():
    random, sites = np.random.default_rng(3), nk.locate(XY[:30])
    surfaces = [TrendSurface(observe(sites, random.normal(size=30)), 3) for _ in range(300)]
    found = [surface.correlogram for surface in surfaces]
    assert 0.02 < np.mean([own.has_pattern for own in found]) < 0.09
    leaves = [
        ((own.moran < own.lower - 1e-12) | (own.moran > own.upper + 1e-12)).any() for own in found
    ]
    assert leaves == [own.has_pattern for own in found]


@pytest.mark.parametrize("seed", range(4))
def test_a_transect_with_gps_scatter_has_its_source_on_it(seed):
    random, x = np.random.default_rng(seed), np.linspace(-400, 600, 25)
    sites = nk.locate(np.outer(x, (0.8, 0.6)) + random.normal(0, 3, (25, 2)))
    surface = Diffusion(observe(sites, 2 + 9 * x**2 / (200**2 + x**2) + random.normal(0, 0.2, 25)))
    assert np.linalg.norm(surface.source_xy) < 10 and len(surface.notes) == 1


@pytest.mark.parametrize("sides", [[100], [-100, 100]])
def test_transects_that_pass_a_source_by_give_a_round_surface(sides):
    xy = np.array([(x, y) for x in range(-500, 501, 50) for y in sides])
    squares, source = (xy**2).sum(axis=1) / 200**2, nk.locate([(0, 0)])
    surface = Diffusion(observe(nk.locate(xy), 2 + 9 * squares / (1 + squares)), source)
    assert surface.predict(nk.locate([(0, 0), (0, 200)])) == pytest.approx([2, 6.5], abs=1e-4)
