"""Classes, the automatic scale, uneven errors and means along lines, against plain algebra."""

from functools import cache

import numpy as np
import pytest
from scipy.sparse import csr_matrix
from scipy.spatial.distance import cdist

import netkrig_core as nk
from netkrig_core.data.placing.classes import UNKNOWN
from netkrig_core.likelihoods.links import Floor, Root, ShiftedLog
from netkrig_core.posterior.parts import part_means
from netkrig_core.posterior.summing import lines as along
from netkrig_core.support.progress import SILENT
from support.networks import lattice, random_sites

FIXED = (
    "euclidean.sill=1; euclidean.range=300; class.sill=3; class_field.sill=0.5; "
    "class_field.range=150; nugget=0.2"
)


@cache
def roads(count=150):
    """Every third street is a main road, and each street has a level of its own."""
    lines, rng = lattice(7, 150.0), np.random.default_rng(0)
    classes = ["Main" if row % 3 == 0 else "lane" for row in range(len(lines))]
    network = nk.build_network(lines, classes=classes)
    sites = random_sites(network, count, rng)
    street = network.edges.feature[sites.edge]
    link = 2 * (street % 3 == 0) + rng.normal(0, 0.6, len(lines))[street]
    return sites, link + np.sin(sites.xy[:, 0] / 300) / 2 + rng.normal(0, 0.15, count)


@cache
def traffic():
    sites, link = roads()
    return nk.fit(sites, np.maximum(np.round(4 * np.exp(link)) - 2, 0))


def test_classes_are_kriged_as_their_formula_says():
    (sites, values), rng = roads(), np.random.default_rng(1)
    kinds, wanted = rng.choice(["a", "b", "C"], 150), np.array(["a", "c", "new"] * 5)
    targets = random_sites(sites.network, 15, rng)
    model = nk.fit(sites.with_classes(kinds), values, nk.Euclidean(), fixed=FIXED)
    found = model.predict(targets.with_classes(wanted))
    names, xy = np.char.lower(np.append(kinds, wanted)), np.vstack([sites.xy, targets.xy])
    apart = cdist(xy, xy)
    whole = np.exp(-apart / 300) + (names[:, None] == names) * (3 + np.exp(-apart / 150) / 2)
    whole += 0.2 * np.eye(165)
    system = np.block([[whole[:150, :150], np.ones((150, 1))], [np.ones(150), 0]])
    cross = np.vstack([whole[:150, 150:], np.ones(15)])
    weights = np.linalg.solve(system, cross)
    assert found.pred == pytest.approx(values @ weights[:150])
    assert found.se**2 == pytest.approx(4.7 - (weights * cross).sum(axis=0))


@pytest.mark.parametrize(
    ("first", "form"), [(nk.Route(), "TILED"), (nk.WhittleMatern1(), "NEIGHBOURS")]
)
def test_classes_at_much_data_are_near_to_exact(first, form, monkeypatch):
    sites, values = roads(700)
    targets = random_sites(sites.network, 200, np.random.default_rng(2))
    fixed = FIXED.replace("euclidean", first.name)
    exact = nk.fit(sites, values, first, fixed=fixed).predict(targets)
    monkeypatch.setattr("netkrig_core.solvers.policy.QUICKLY_DENSE", 100)
    model = nk.fit(sites, values, first, fixed=fixed)
    found = model.predict(targets)
    assert model.at_mode.plan.form.name == form
    assert np.sqrt(np.mean(((found.pred - exact.pred) / exact.se) ** 2)) < 0.08
    assert found.se == pytest.approx(exact.se, rel=0.02)


def test_a_missing_or_unseen_class_is_predicted_with_a_wider_interval():
    model = traffic()
    targets = random_sites(model.data.sites.network, 40, np.random.default_rng(3))
    known = model.predictive(targets, {}, SILENT)
    for name in (UNKNOWN, "motorway"):
        found = model.predictive(targets.marked(kind=np.full(40, name, object)), {}, SILENT)
        assert np.isfinite(found.mean).all() and (found.sd > known.sd).all()
    of_lines = model.predictive(targets.with_classes([None] * 40), {}, SILENT)
    assert of_lines.mean == pytest.approx(known.mean)


@pytest.mark.parametrize(("count", "transform"), [(60, "auto"), (400, "sqrt")])
def test_means_add_up_though_many_values_are_zero(count, transform):
    (sites, link), rng = roads(count), np.random.default_rng(0)
    values = np.exp(link / 2) * (rng.random(count) < 0.5)
    estimation = "bayes" if count < 100 else "reml"
    model = nk.fit(sites, values, nk.Euclidean(), transform=transform, estimation=estimation)
    assert model.balance.shift and model.leave_one_out.pred.sum() == pytest.approx(
        values.sum(), rel=0.01
    )


def test_pieces_take_the_class_of_the_nearest_point_on_their_route():
    network = nk.build_network(lattice(3, 100.0))
    xy = [(x, y) for y in (0, 100) for x in (10, 60, 130, 190)]
    sites = nk.locate(xy, network).with_classes(["a", "a", "b", "b", "c", "c", "c", None])
    model = nk.fit(sites, np.arange(8.0), nk.Euclidean(), fixed=FIXED)
    targets = nk.locate([(80, 0), (110, 0), (199, 100), (100, 150)], network)
    assert model.predictive(targets, {}, SILENT).targets.kind.tolist() == ["a", "b", "c", "UNKNOWN"]


def test_auto_finds_routes_classes_and_a_scale_with_nothing_negative(tmp_path):
    model, sites = traffic(), roads()[0]
    assert {"route", "class", "class_field", "measures"} <= {t.component.name for t in model.terms}
    assert model.likelihood.name in ("sqrt", "shifted_log")
    pieces = nk.cut_pieces(sites.network, 75).sites
    found = model.predict(pieces, level=0.9999)
    assert found.lower.min() == 0 and found.pred.min() > 0
    straight = nk.fit(sites.with_classes([""] * 150), model.data.measured, nk.Euclidean())
    assert model.leave_one_out.rmspe < 0.5 * straight.leave_one_out.rmspe
    nk.save_model(model, tmp_path / "m.json")
    lines = lattice(7, 150.0)[::-1]
    other = nk.build_network(lines, classes=sites.network.classes[::-1])
    again = nk.load_model(tmp_path / "m.json", other).predict(
        nk.locate(pieces.xy, other), level=0.9999
    )
    assert again.pred == pytest.approx(found.pred, rel=1e-4)
    with pytest.raises(nk.NetKrigError, match="lines with classes"):
        nk.load_model(tmp_path / "m.json", nk.build_network(lines))


def test_values_with_negatives_or_a_named_model_stay_on_the_plain_scale():
    sites, link = roads(60)
    assert nk.fit(sites, np.exp(link) - 1).likelihood.name == "none"
    assert nk.fit(sites, np.exp(link), nk.Route()).likelihood.name == "none"
    assert nk.fit(sites, link + 100).likelihood.name == "floor"


def test_very_skewed_values_with_zeros_get_a_shifted_log(tmp_path):
    sites, link = roads()
    model = nk.fit(sites, np.maximum(np.exp(2 * link) - 0.15, 0))
    assert model.likelihood.name == "shifted_log" and model.data.measured.min() == 0
    nk.save_model(model, tmp_path / "m.json")
    found = nk.load_model(tmp_path / "m.json", sites.network).predict(sites)
    assert found.pred == pytest.approx(model.predict(sites).pred) and found.lower.min() == 0


def test_the_parts_add_up_to_the_values():
    model = traffic()
    total = sum(part_means(model.at_mode).values()) + model.at_mode.regression.coefficients[0]
    assert total + model.data.level == pytest.approx(model.data.values, abs=1e-8)


@pytest.mark.parametrize("link", [Floor(), Root(), ShiftedLog(1.5)], ids=lambda link: link.name)
def test_floored_moments_are_those_of_quadrature(link):
    mean, sd = np.array([-2.0, 0.0, 0.7, 3.0, 12.0]), np.array([1.0, 0.5, 1.0, 0.4, 0.3])
    nodes = np.linspace(-9, 9, 20_001)
    weights, values = np.exp(-(nodes**2) / 2), link.back(mean + sd * nodes[:, None])
    first = np.average(values, axis=0, weights=weights)
    spread = np.sqrt(np.average((values - first) ** 2, axis=0, weights=weights))
    assert np.array(link.moments(mean, sd)) == pytest.approx(np.array([first, spread]), rel=1e-4)


@pytest.mark.parametrize("transform", ["none", "log"])
@pytest.mark.parametrize("is_exact", [True, False], ids=["exact", "drawn"])
def test_means_along_lines_are_those_of_joint_draws(transform, is_exact, monkeypatch):
    monkeypatch.setattr(along, "_MOST_EXACT_CELLS", 1e9 * is_exact)
    (sites, link), rng = roads(40), np.random.default_rng(6)
    model = nk.fit(
        sites, np.exp(link / 3), nk.Euclidean(), transform=transform, fixed="nugget=0.01"
    )
    xy = [(x, 150 * y) for y in range(4) for x in np.linspace(5, 100 + 250 * y, 12)]
    weights = csr_matrix(np.kron(np.eye(4), np.full(12, 1 / 12)))
    predictive = model.predictive(nk.locate(xy, sites.network), {}, SILENT)
    lines = along.along_lines(predictive, weights, 100 + 250 * np.arange(4), SILENT, holds=False)
    joint = model.posterior.joint(predictive.targets, predictive.design)[1]
    links = rng.multivariate_normal(
        predictive.mean, joint * np.outer(predictive.kept, predictive.kept), 20_000
    )
    means = (np.exp(links + 0.005) if transform == "log" else links) @ weights.T
    found, slack = lines.prediction(0.9), 0.03 if is_exact else 0.12
    assert found.se == pytest.approx(means.std(axis=0), rel=slack)
    expected = np.vstack([means.mean(axis=0), np.quantile(means, (0.05, 0.95), axis=0)])
    gaps = (np.array([found.pred, found.lower, found.upper]) - expected) / found.se
    assert np.abs(gaps).max() < 3 * slack
    threshold = np.median(means)
    assert lines.exceedance(threshold) == pytest.approx((means > threshold).mean(axis=0), abs=slack)
    assert lines.simulate(3000, 0, SILENT).std(axis=1) == pytest.approx(means.std(axis=0), rel=0.06)


def test_a_class_whose_values_vary_more_keeps_its_level():
    (sites, _), rng = roads(150), np.random.default_rng(0)
    is_main = sites.network.edges.feature[sites.edge] % 3 == 0
    values = np.where(is_main, 20 + rng.normal(0, 30, 150), rng.normal(0, 2, 150))
    model = nk.fit(sites, values)
    found = model.predict(sites.take(is_main))
    assert found.se.mean() == pytest.approx(30, rel=0.25) and not found.unsupported.any()
    assert found.pred.mean() == pytest.approx(values[is_main].mean(), rel=0.15)
