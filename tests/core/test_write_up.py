"""The paragraph for a paper's methods says what this very fit did, and numbers read plainly."""

import numpy as np
import pytest

import netkrig_core as nk
from netkrig_core.report.advice.references import references_in
from netkrig_core.report.advice.write_up import kriging_methods
from netkrig_core.report.canvas import as_png, grid
from netkrig_core.support.notes import figure, interval
from support.networks import field_on, lattice, random_sites

FORK = [[(0, 900), (400, 500)], [(800, 900), (400, 500)], [(400, 500), (400, 0)]]


def written(lines, *components, flow=None, **options):
    random = np.random.default_rng(1)
    network = nk.build_network(lines, flow=flow, streams=lines is FORK)
    sites = random_sites(network, 40, random)
    model = nk.fit(sites, np.exp(field_on(sites, random) / 2), *components, **options)
    return model, kriging_methods("depth", model, 0.9, "NetKrig", "area" if flow else "")


def test_the_default_model_names_its_priors_and_its_chosen_scale():
    model, text = written(lattice(4, 200.0))
    scales = {"log": "a log transformation", "sqrt": "square-root", "floor": "without transf"}
    assert scales[model.likelihood.name] in text and "That scale was chosen" in text
    assert "logistic-normal prior" in text and "posterior mode" in text
    assert any(source.startswith("Fuglstad") for source in references_in(text))
    assert "tail-up" not in text and "subsample" not in text


def test_a_named_model_claims_no_prior_and_no_choice_of_scale():
    _, text = written(lattice(4, 200.0), nk.Resistance(), transform="log")
    assert "restricted maximum likelihood" in text and "treated as known" in text
    assert "prior" not in text and "chosen" not in text and "Rue" not in text


@pytest.mark.parametrize(("flow", "size"), [(None, "Shreve magnitude"), ([1, 2, 3], "area")])
def test_the_weights_of_streams_are_named(flow, size):
    _, text = written(FORK, nk.TailUp(), flow=flow)
    assert f"shares of {size}." in text


def test_a_loaded_model_states_the_priors_of_its_fit(tmp_path):
    random, network = np.random.default_rng(1), nk.build_network(lattice(4, 200.0))
    sites = random_sites(network, 60, random)
    values = field_on(sites, random)
    model = nk.fit(sites, 1 * (values > np.median(values)), nk.Resistance(), family="binomial")
    nk.save_model(model, tmp_path / "m.json")
    for own in (model, nk.load_model(tmp_path / "m.json", network)):
        text = kriging_methods("seen", own, 0.9, "NetKrig")
        assert "exponential prior" in text and "(REML)" not in text
        assert "widened" not in text, "presences have no nugget, and no estimated scale"


def test_replicates_and_terms_are_described_as_they_were_fitted():
    random, network = np.random.default_rng(1), nk.build_network(lattice(4, 200.0))
    sites = random_sites(network, 20, random).take(np.tile(np.arange(20), 3))
    sites = sites.named(replicate=np.repeat(["a", "b", "c"], 20))
    values, z = field_on(sites, random) + random.normal(size=60), random.uniform(1, 9, 60)
    model = nk.fit(sites, values, nk.Resistance(), covariates={"z": z}, terms="log(z)")
    text = kriging_methods("depth", model, 0.9, "NetKrig")
    assert "60 observations at 20 sites" in text and "independent realisations" in text
    assert f"fixed effects of {', '.join(c.name for c in model.coefficients[1:])}." in text
    assert "one site in one replicate" in text and "missing covariate" not in text


def test_numbers_have_no_exponent_at_everyday_sizes():
    assert figure(1.38316e-5, 3) == "0.0000138" and figure(-2e-7) == "-0.0000002"
    assert interval(6.88e-15, 14.2) == "0 to 14.2"
    assert interval(-1e-12, 2, is_signed=True) == "0 to +2"
    assert interval(2e-7, 5e-7) == "0.0000002 to 0.0000005"


def test_years_on_an_axis_are_written_out():
    picture, (axes,) = grid(1, 1)
    axes.plot([2019, 2020, 2021], [0, 1, 0])
    as_png(picture)
    assert axes.xaxis.get_offset_text().get_text() == ""
    assert any(label.get_text().startswith("2020") for label in axes.get_xticklabels())
