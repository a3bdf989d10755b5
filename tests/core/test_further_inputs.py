"""Secondary variables and barriers."""

import pickle

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import netkrig_core as nk
from netkrig_core.covariance.components.barriers import Barriers
from netkrig_core.support.progress import SILENT
from support.networks import lattice

# A main stem that flows south from (0, 3000), and a tributary that joins it at (0, 1000).
RIVER = [[(0, 3000), (0, 1000)], [(1500, 1000), (0, 1000)], [(0, 1000), (0, 0)]]


@pytest.fixture(scope="module")
def helped():
    """Values at 40 places, a secondary at those and 160 more, and 100 places with neither."""
    random = np.random.default_rng(0)
    xy = random.uniform(0, 1000, (300, 2))
    root = np.linalg.cholesky(0.9 * np.exp(-cdist(xy, xy) / 200) + 0.1 * np.eye(300))
    other = 10 + root @ random.normal(size=300)
    values, sites = 3 * other + 0.5 * random.normal(size=300), nk.locate(xy)
    secondary = {"other": (sites.take(slice(200)), other[:200])}
    model = nk.fit(sites.take(slice(40)), values[:40], secondary=secondary, transform="none")
    return model, sites, values


def test_a_secondary_variable_helps_where_neither_is_known_and_more_where_it_is(helped):
    model, sites, values = helped
    errors = model.predict(sites).pred - values
    alone = nk.fit(sites.take(slice(40)), values[:40]).predict(sites).pred - values
    assert errors[200:].std() < 0.85 * alone[200:].std() and errors[40:200].std() < 0.6
    assert model.leave_one_out.rmspe == pytest.approx(errors[200:].std(), rel=0.35)
    assert np.std(errors[200:] / model.predict(sites).se[200:]) == pytest.approx(1, abs=0.2)


def test_its_errors_are_carried_into_totals_draws_and_saved_models(helped, tmp_path):
    model, sites, _ = helped
    targets = sites.take(slice(180, None))
    found, drawn = model.predict(targets), model.simulate(4000, targets)
    assert drawn.std(axis=1) == pytest.approx(found.se, rel=0.07)
    assert model.totals(targets).se[0] == pytest.approx(drawn.sum(axis=0).std(), rel=0.12)
    nk.save_model(model, tmp_path / "m.json")
    for again in (nk.load_model(tmp_path / "m.json"), pickle.loads(pickle.dumps(model))):
        assert again.predict(targets).pred == pytest.approx(found.pred)
        assert again.predict(targets).se == pytest.approx(found.se)


def test_a_named_covariance_takes_no_secondary_variable(helped):
    _, sites, values = helped
    with pytest.raises(nk.NetKrigError, match="need the default model"):
        nk.fit(sites, values, nk.Euclidean(), secondary={"other": (sites, values + sites.xy[:, 0])})


def steps_between(barriers, places, network):
    field = Barriers(nk.locate(barriers, network)).bind(nk.locate(places, network), 0, SILENT)
    matrix = field.field({}).covariance()
    return np.add.outer(matrix.diagonal(), matrix.diagonal()) - 2 * matrix


@pytest.mark.parametrize("turned", [False, True])
def test_on_a_river_two_places_differ_by_the_steps_between_them(turned):
    network = nk.build_network([line[::-1] for line in RIVER] if turned else RIVER)
    dams = [(0, 2500), (0, 1500), (700, 1000)]
    places = [(0, 2900), (0, 2000), (0, 1200), (0, 100), (300, 1000), (1400, 1000)]
    above = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 0], [0, 0, 0], [0, 0, 0], [0, 0, 1]])
    assert steps_between(dams, places, network) == pytest.approx(cdist(above, above, "cityblock"))


def test_a_barrier_with_a_way_round_does_nothing_and_two_in_a_loop_share_one_step():
    network = nk.build_network(lattice(3, 100.0))
    places = [(10, 0), (150, 200)]
    with pytest.raises(nk.NetKrigError, match="a way round each"):
        steps_between([(50, 0)], places, network)
    assert steps_between([(50, 0), (0, 50)], places, network)[0, 1] == pytest.approx(0.5)


def test_a_dam_gives_a_step_as_large_as_the_data_says(tmp_path):
    random, network = np.random.default_rng(0), nk.build_network(RIVER, streams=True)
    sites = nk.cut_pieces(network, 90).sites
    dams, sides = (
        nk.locate([(0, 2040), (800, 1000)], network),
        [(0, 2050), (0, 2030), (810, 1000), (790, 1000)],
    )
    values = 10 + 4 * (sites.xy[:, 1] > 2040) + random.normal(0, 0.3, len(sites))
    model = nk.fit(sites, values, barriers=dams, transform="none")
    pred = model.predict(nk.locate(sides, network)).pred
    assert pred[::2] - pred[1::2] == pytest.approx([4, 0], abs=0.5)
    nk.save_model(model, tmp_path / "m.json")
    again = nk.load_model(tmp_path / "m.json", network)
    assert again.predict(nk.locate(sides, network)).pred == pytest.approx(pred)


def test_counts_grow_as_a_power_of_a_secondary_variable_and_not_exponentially():
    random = np.random.default_rng(0)
    sites, vehicles = nk.locate(random.uniform(0, 1000, (120, 2))), random.uniform(2, 30, 120) ** 2
    vehicles[-1] = 2500
    secondary = {"vehicles": (sites, vehicles)}
    model = nk.fit(
        sites.take(slice(50)),
        random.poisson(vehicles[:50] / 5),
        family="poisson",
        secondary=secondary,
    )
    assert model.predict(sites).pred[-1] == pytest.approx(500, rel=0.2)
