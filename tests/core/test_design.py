"""Sampling design, against refitting, exhaustive search and simulation."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.special import ndtr

import netkrig_core as nk
from netkrig_core.data.placing.classes import with_line_classes
from netkrig_core.solvers import policy
from netkrig_core.tasks.design import proposal
from netkrig_core.tasks.design.problem import measurement_variances
from worlds import river, scattered, streets

ROUGH = {"whittle_matern_1.sill": 1.0, "whittle_matern_1.range": 600, "nugget": 0.1}
STRAIGHT = {"euclidean.sill": 0.5, "euclidean.range": 500}
ROADS = {"route.sill": 1, "route.range": 900, "class.sill": 0.7, "nugget": 0.1}
ROADS |= {"class_field.sill": 0.3, "class_field.range": 700}
STREAMS = {"tail_up.sill": 1, "tail_up.range": 2000, "nugget": 0.05, **STRAIGHT}
MODELS = {
    "rough": (streets(), [nk.WhittleMatern1()], ROUGH),
    "roads": (streets(has_classes=True), [nk.Route()], ROADS),
    "streams": (river(), [nk.TailUp(), nk.Euclidean()], STREAMS),
}


def slope(sites):
    return {"x": np.sin(sites.xy[:, 0] / 300)}


def fitted(name, sites, values=None, **options):
    _, components, fixed = MODELS[name]
    values = np.random.default_rng(1).normal(size=len(sites)) if values is None else values
    options = {"fixed": fixed, "covariates": slope(sites), **options}
    return nk.fit(sites, values, *components, **options)


def setting(name, count=20, spacing=150):
    """No site is on a main road, so that class has no observation."""
    network = MODELS[name][0]
    sites = with_line_classes(scattered(network, count, np.random.default_rng(0)))
    sites = sites.take(sites.kind != "main") if len(sites.kind) else sites
    return sites, nk.cut_pieces(network, spacing)


def measured(model, pieces, goal):
    if goal == "total":
        return model.totals(pieces, slope(pieces.sites)).se[0]
    se = model.predict(pieces.sites, slope(pieces.sites)).se
    return np.average(se**2, weights=pieces.length)


@pytest.mark.parametrize("goal", ["variance", "total"])
@pytest.mark.parametrize("name", MODELS)
def test_the_promised_gains_are_those_of_refitting(name, goal):
    sites, pieces = setting(name)
    model = fitted(name, sites)
    found = nk.next_sites(model, 5, pieces, slope(pieces.sites), goal=goal)
    assert found.now == pytest.approx(measured(model, pieces, goal), rel=1e-6)
    for count in (1, 3, 5):
        more = sites.followed_by(found.sites.take(slice(count)))
        again = measured(fitted(name, more), pieces, goal)
        assert found.remaining[count - 1] == pytest.approx(again, rel=1e-5)
    assert found.gain[0] == found.gain.max() or goal == "total"


def test_a_class_with_no_observation_gets_a_site():
    sites, pieces = setting("roads")
    found = nk.next_sites(fitted("roads", sites), 2, pieces, slope(pieces.sites))
    assert "main" in found.sites.kind


@pytest.mark.parametrize("goal", ["variance", "total", "threshold"])
@pytest.mark.parametrize("name", ["rough", "streams"])
def test_it_matches_exhaustive_search(name, goal):
    sites, pieces = setting(name, 10, 300)
    model, offered = fitted(name, sites), scattered(sites.lines, 16, np.random.default_rng(5))
    both = pieces.sites.followed_by(offered)
    mean, matrix = model.posterior.joint(both, model.data.trend.design(slope(both), len(both)))
    count, nugget, length = len(pieces.sites), model.parameters["nugget"], pieces.length
    sd = np.sqrt(matrix.diagonal()[:count] + nugget)
    normal, chances = np.polynomial.hermite_e.hermegauss(60)

    def value(rows):
        rows = count + np.array(rows, int)
        cross, own = matrix[:count, rows], matrix[np.ix_(rows, rows)] + nugget * np.eye(len(rows))
        explained = cross @ np.linalg.solve(own, cross.T)
        falls = explained.diagonal()
        if goal == "threshold":
            moved = mean[:count] + model.data.level + np.outer(normal, np.sqrt(falls))
            p = ndtr((moved - 0.5) / np.sqrt(sd**2 - falls))
            return np.average(chances @ (4 * p * (1 - p)), weights=length) / chances.sum()
        if goal == "total":
            return np.sqrt(length @ (matrix[:count, :count] - explained) @ length)
        return np.average(sd**2 - falls, weights=length)

    given = {"candidates": offered, "candidate_covariates": slope(offered), "threshold": 0.5}
    found = nk.next_sites(model, 3, pieces, slope(pieces.sites), goal=goal, **given)
    assert found.remaining[-1] == pytest.approx(value(found.rows), rel=2e-3)
    best = min(map(value, combinations(range(16), 3)))
    assert found.now - value(found.rows) >= 0.98 * (found.now - best)


def test_a_pool_of_many_candidates_does_nearly_as_well_as_all(monkeypatch):
    sites, pieces = setting("rough", 40, 20)
    given = fitted("rough", sites), 8, pieces, slope(pieces.sites)
    whole = nk.next_sites(*given)
    monkeypatch.setattr(proposal, "_MOST_POOLED", 200)
    assert len(pieces.length) > 1000
    assert nk.next_sites(*given).gain.sum() > 0.97 * whole.gain.sum()


@pytest.mark.parametrize("name", ["roads", "streams"])
def test_approximate_solvers_promise_what_the_exact_one_gives(name, monkeypatch):
    sites, pieces = setting(name, 700, 100)
    given = 6, pieces, slope(pieces.sites)
    monkeypatch.setattr(policy, "QUICKLY_DENSE", 300)
    model = fitted(name, sites)
    found = nk.next_sites(model, *given)
    assert not model.posterior.is_exact
    monkeypatch.undo()
    before, after = (
        measured(fitted(name, own), pieces, "variance")
        for own in (sites, sites.followed_by(found.sites))
    )
    assert found.gain.sum() == pytest.approx(before - after, rel=0.03)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_what_a_count_would_tell_is_its_average_over_simulated_values(family):
    sites, pieces = setting("rough", 60)
    random = np.random.default_rng(2)
    values = random.poisson(1.5, 60) if family == "poisson" else random.random(60) < 0.3
    model = fitted("rough", sites, 1.0 * values, family=family)
    predictive = model.predictive(pieces.sites, slope(pieces.sites), nk.Progress()).take(
        [3, 40, 90]
    )
    for mean, sd, whole in zip(
        predictive.mean, predictive.sd, measurement_variances(model, predictive)
    ):
        link = random.normal(mean, sd, 200_000)
        is_count = family == "poisson"
        seen = random.poisson(np.exp(link)) if is_count else random.logistic(link) > 0
        group = np.unique(seen, return_inverse=True)[1]
        told = np.var((np.bincount(group, link) / np.bincount(group))[group])
        assert sd**4 / whole == pytest.approx(told, rel=0.1)


@pytest.mark.parametrize("goal", ["variance", "total"])
def test_the_losses_are_those_of_refitting_without_each_place(goal):
    sites, pieces = setting("rough", 14)
    sites = sites.followed_by(sites.take([2, 2, 5]))
    options = {"fixed": {**ROUGH, "place.sill": 0.05}}
    found = nk.spare_sites(
        fitted("rough", sites, **options), 3, pieces, slope(pieces.sites), goal=goal
    )

    def without(entries):
        is_kept = ~np.isin(sites.labels, found.sites.labels[entries])
        return measured(fitted("rough", sites.take(is_kept), **options), pieces, goal)

    assert len(found.loss) == 14 and (np.diff(found.loss) >= 0).all()
    for entry in range(14):
        assert found.now + found.loss[entry] == pytest.approx(without([entry]), rel=1e-6)
    assert found.remaining[-1] == pytest.approx(without(found.dropped), rel=1e-6)


def test_of_two_twins_each_is_spare_but_only_one_is_dropped():
    sites, pieces = setting("rough", 12)
    twin = sites.take([0]).moved(offset=sites.offset[:1] + 3)
    twin = replace(twin, xy=twin.xy + 3, space=twin.space + 3)
    model = fitted("rough", sites.followed_by(twin))
    found = nk.spare_sites(model, 2, pieces, slope(pieces.sites))
    assert list(found.sites.labels[:2]) == [1, 1] and found.dropped[0] == 0 and found.dropped[1] > 1


def test_a_place_alone_in_its_category_cannot_be_spared():
    sites, pieces = setting("rough", 12)
    model = fitted("rough", sites, covariates={"soil": ["peat", *["sand"] * 11]})
    found = nk.spare_sites(model, 20, pieces, {"soil": ["sand"] * len(pieces.length)})
    assert np.isinf(found.loss[-1]) and found.sites.labels[-1] == 1 and 11 not in found.dropped


@pytest.mark.parametrize("reach", [600, 2e4])
def test_scraps_get_no_site_and_do_not_rule_the_figures(reach):
    network = streets(has_fragments=True)
    sites, pieces = scattered(network, 150, np.random.default_rng(0)), nk.cut_pieces(network, 60)
    fixed = {**ROUGH, "whittle_matern_1.range": reach, "whittle_matern_1.sill": reach / 600}
    model = fitted("rough", sites.take(sites.piece == 0), fixed=fixed)
    found = nk.next_sites(model, 5, pieces, slope(pieces.sites))
    rows = pieces.sites.piece == 0 if reach > 600 else slice(None)
    variance = model.predict(pieces.sites, slope(pieces.sites)).se ** 2
    assert not found.sites.piece.any()
    assert found.now == pytest.approx(np.average(variance[rows], weights=pieces.length[rows]))


@pytest.mark.parametrize("component", [nk.ReducedRank(), nk.Basis("thin_plate")])
def test_a_model_of_knots_is_planned_with_a_whole_field(component):
    sites, pieces = setting("rough", 40)
    values = np.sin(sites.xy.sum(axis=1) / 500) + np.random.default_rng(0).normal(0, 0.1, 40)
    found = nk.next_sites(nk.fit(sites, values, component), 5, pieces)
    whole = nk.next_sites(nk.fit(sites, values, nk.WhittleMatern1()), 5, pieces)
    assert found.gain.sum() / found.now == pytest.approx(whole.gain.sum() / whole.now, rel=0.2)
    assert any("fitted to the same data" in note.text for note in found.notes)


def test_where_values_are_of_whole_lines_each_new_site_is_another_line():
    network = streets()
    middles = nk.cut_pieces(network, 1e4).sites
    model = replace(fitted("rough", middles.take(slice(6, None))), is_on_lines=True)
    pieces = nk.cut_pieces(network, 30)
    found = nk.next_sites(model, 10, pieces, slope(pieces.sites))
    assert sorted(found.sites.edge) == list(middles.edge[:6])
    assert found.sites.offset == pytest.approx(network.length[found.sites.edge] / 2, abs=15)


def test_only_new_places_are_proposed_and_each_once():
    sites, pieces = setting("rough")
    new = scattered(sites.lines, 2, np.random.default_rng(9))
    offered = sites.followed_by(new).followed_by(new)
    given = fitted("rough", sites), 5, pieces, slope(pieces.sites)
    found = nk.next_sites(*given, candidates=offered, candidate_covariates=slope(offered))
    assert sorted(found.rows) == [20, 21] and any("only room for 2" in n.text for n in found.notes)
    with pytest.raises(nk.NetKrigError, match="measured already"):
        nk.next_sites(*given, candidates=sites, candidate_covariates=slope(sites))


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (0, {}, "from 1 to 500"),
        (2, {"goal": "best"}, "goal"),
        (2, {"goal": "threshold"}, "give the threshold"),
        (2, {"goal": "threshold", "threshold": 99}, "no doubt about exceeding 99"),
    ],
)
def test_what_cannot_be_done_is_said(count, options, message):
    sites, pieces = setting("rough")
    with pytest.raises(nk.NetKrigError, match=message):
        nk.next_sites(fitted("rough", sites), count, pieces, slope(pieces.sites), **options)
