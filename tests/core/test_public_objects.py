"""What the public calls return prints briefly, pickles, and sums itself up."""

import pickle

import numpy as np
import pytest
from scipy import stats

import netkrig_core as nk
from support.networks import field_on, lattice, random_sites
from support.rivers import grown


def survey(is_river=False):
    random = np.random.default_rng(0)
    lines = grown(random, 20)[0] if is_river else lattice(5)
    sites = random_sites(nk.build_network(lines, streams=is_river), 40, random)
    return sites, field_on(sites, random)


def fitted(kind):
    sites, values = survey(kind == "river")
    if kind == "events":
        return nk.event_rate(sites), sites
    if kind == "counts":
        return nk.fit(sites, np.round(np.abs(values)), nk.Resistance(), family="poisson"), sites
    if kind == "time":
        sites = sites.take(np.arange(40) % 10).with_times(2000 + np.arange(40) // 10)
    named = {"markov": [nk.WhittleMatern2()], "knots": [nk.ReducedRank(knots=10)]}
    return nk.fit(sites, values, *named.get(kind, [])), sites


@pytest.mark.parametrize("kind", ["auto", "river", "time", "markov", "knots", "counts", "events"])
def test_a_pickled_model_predicts_as_it_did(kind):
    model, sites = fitted(kind)
    before = model.predict(sites)
    again, targets = pickle.loads(pickle.dumps((model, sites)))
    after = again.predict(targets)
    np.testing.assert_allclose([after.pred, after.se], [before.pred, before.se], rtol=1e-5)
    assert len(repr(model)) < 300


def test_every_result_prints_in_a_line_and_pickles():
    model, sites = fitted("markov")
    pieces, walks = nk.cut_pieces(sites.network), np.random.default_rng(0).normal(size=(20, 5))
    study = nk.fit_areas(walks, links=[(n, n + 1) for n in range(4)], estimation="map")
    for thing in (
        sites.network,
        sites,
        pieces,
        model.predict(pieces.sites),
        model.leave_one_out,
        model.totals(pieces),
        nk.nearest(sites, count=2),
        nk.next_sites(model, 2, pieces),
        nk.spare_sites(model, 2, pieces),
        nk.event_rate(sites).hot_stretches(),
        nk.check_validity(sites),
        nk.check_covariance(np.eye(3)),
        nk.variogram(sites, model.data.measured, kernels=["exponential"]),
        nk.read_distance_table([["from", "to", "m"], ["a", "b", "1"], ["b", "c", "2"]]),
        study,
        study.model,
        study.model.predict([0, 1, np.nan, np.nan, np.nan]),
    ):
        assert repr(pickle.loads(pickle.dumps(thing))) == repr(thing) and len(repr(thing)) < 100


def test_with_no_pattern_the_summary_is_that_of_a_regression():
    sites, values = survey()
    x = np.random.default_rng(1).normal(size=40)
    fixed = "euclidean.sill=0; euclidean.range=100"
    model = nk.fit(sites, values + 0.3 * x, nk.Euclidean(), covariates={"x": x}, fixed=fixed)
    line, summary = stats.linregress(x, values + 0.3 * x), model.summary(0.95)
    slope = {heading: column[1] for heading, column in summary.coefficients.items()}
    assert slope["p"] == pytest.approx(line.pvalue, rel=1e-3)
    assert slope["upper"] == pytest.approx(line.slope + stats.t.ppf(0.975, 38) * line.stderr, 1e-4)
    rows = [row.split() for row in str(summary).splitlines()]
    assert ["euclidean.range", "100", "fixed"] in rows
    assert ["term", "estimate", "se", "lower", "upper", "p"] in rows


@pytest.mark.parametrize("kind", ["river", "time", "counts", "events"])
def test_a_model_has_a_map_and_a_report(kind, tmp_path):
    model, _ = fitted(kind)
    figure = nk.plot_map(model)
    assert [axes.get_title() for axes in figure.axes[:2]] == ["Prediction", "Standard error"]
    assert figure._repr_png_().startswith(b"\x89PNG")
    nk.write_report(model, tmp_path / "report.html", name="<b>depth")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "of &lt;b&gt;depth" in page and "For a paper" in page


def test_a_map_in_the_plane_is_a_grid_unless_only_the_points_have_the_covariates():
    sites, values = survey()
    counts = []
    for covariates in (None, {"x": np.arange(40.0)}):
        model = nk.fit(nk.locate(sites.xy), values, nk.Euclidean(), covariates=covariates)
        drawn = nk.plot_map(model).axes[0].collections[0]
        counts.append(len(drawn.get_facecolors()))
    assert counts[0] > 1000 and counts[1] == 40


def test_other_results_have_reports_or_say_that_they_have_none(tmp_path):
    sites, values = survey()
    results = sites.network, nk.variogram(sites, values), nk.check_covariance(np.eye(3))
    for number, result in enumerate([*results, nk.check_validity(sites)]):
        nk.write_report(result, tmp_path / f"{number}.html")
        assert "In short" in (tmp_path / f"{number}.html").read_text("utf-8")
    with pytest.raises(nk.NetKrigError, match="A Sites has no report"):
        nk.write_report(sites, tmp_path / "none.html")


def test_a_family_parameter_at_its_limit_is_not_called_an_estimate():
    sites, _ = survey()
    x = np.linspace(0, 2, 40)
    counts = np.round(50 * np.exp(x))  # which scatter less than Poisson's would
    model = nk.fit(sites, counts, nk.Euclidean(), covariates={"x": x}, family="negative_binomial")
    table = model.summary().parameters
    assert table["status"][table["parameter"].index("dispersion")].startswith("not pinned down")
