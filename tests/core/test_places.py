"""Several rows at one place."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

import netkrig_core as nk
from netkrig_core.data.distances import Metric
from netkrig_core.data.observations import observe
from netkrig_core.data.placing.neighbours import Neighbourhood
from netkrig_core.data.placing.places import Places
from netkrig_core.support.progress import SILENT
from netkrig_core.tasks.interpolation.interpolators import METHODS, Interpolator, Rule
from netkrig_core.tasks.interpolation.trend_surface import TrendSurface
from netkrig_core.tasks.validity.candidate import Candidate
from netkrig_core.tasks.validity.variography import study_variogram
from support.networks import field_on, lattice, random_sites


def visits(seed=0, count=25, jitter=0.0):
    random = np.random.default_rng(seed)
    places = random_sites(nk.build_network(lattice(5)), count, random)
    place = random.permutation(np.repeat(np.arange(count), random.integers(1, 5, count)))
    xy = places.xy[place] + jitter * random.random((len(place), 2))
    values = field_on(places, random, noise=0.6)[place] + random.normal(0, 0.2, len(place))
    return nk.locate(xy, places.network), values, place, random


@pytest.mark.parametrize("extra", ["", "jitter", "group", "replicate"])
@pytest.mark.parametrize(
    "component", [nk.Resistance(), nk.WhittleMatern2(), nk.Basis(knots=9)], ids=repr
)
def test_the_likelihood_and_scores_are_those_of_the_full_matrix(component, extra):
    sites, values, place, random = visits(jitter=1e-3 * (extra == "jitter"))
    names, x = random.integers(2, size=len(place)), random.normal(size=len(place))
    sites = sites.named(**{extra: names}) if extra in ("group", "replicate") else sites
    fixed = {f"{component.name}.sill": 1.5, f"{component.name}.range": 150, "place.sill": 0.4}
    fixed.update({"nugget": 0.1, **({"group.sill": 0.3} if extra == "group" else {})})
    model = nk.fit(sites, values, component, covariates={"x": x}, fixed=fixed, estimation="ml")
    field = model.terms[0].component.bind(sites, 0, SILENT).field({"range": 150})
    is_same, is_named_alike = np.equal.outer(place, place), np.equal.outer(names, names)
    sigma = 1.5 * field.covariance() + 0.4 * is_same + 0.3 * is_named_alike * (extra == "group")
    if extra == "replicate":
        sigma, is_same = sigma * is_named_alike, is_same & is_named_alike
    sigma, design = sigma + 0.1 * np.eye(len(x)), np.c_[np.ones(len(x)), x]
    trend = design @ [c.estimate for c in model.coefficients]
    assert model.neg2loglik == pytest.approx(-2 * multivariate_normal(trend, sigma).logpdf(values))
    for row in range(len(x)):
        rest = ~is_same[row]
        system = np.block(
            [[sigma[rest][:, rest], design[rest]], [design[rest].T, np.zeros((2, 2))]]
        )
        right = np.append(sigma[row, rest], design[row])
        weights = np.linalg.solve(system, right)
        expected = weights[:-2] @ values[rest], np.sqrt(sigma[row, row] - weights @ right)
        assert (model.leave_one_out.pred[row], model.leave_one_out.se[row]) == pytest.approx(
            expected
        )


def test_a_place_has_its_own_variance_apart_from_the_noise():
    sites, values, place, _ = visits(count=250)
    model = nk.fit(sites, values, nk.Resistance())
    assert model.parameters["nugget"] == pytest.approx(0.04, rel=0.2)
    assert model.parameters["place.sill"] == pytest.approx(0.36, rel=0.35)
    assert any(f"{len(values)} rows are at 2" in note.text for note in model.notes)
    assert model.predict(sites).se.max() < 0.35 < 0.55 < model.leave_one_out.se.min()
    grouped = nk.fit(sites.named(group=place), values, nk.Resistance())
    assert "place.sill" not in grouped.parameters
    assert grouped.leave_one_out.rmspe == pytest.approx(model.leave_one_out.rmspe, rel=1e-3)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("components", [(), (nk.WhittleMatern1(),)], ids=["auto", "named"])
def test_every_row_twice_gives_what_every_row_once_does(components, family):
    random = np.random.default_rng(0)
    sites = random_sites(nk.build_network(lattice(5)), 30, random)
    values = field_on(sites, random)
    values = random.poisson(np.exp(values - 9)) if family == "poisson" else values
    rows = np.tile(np.arange(30), 2)
    once, twice = (
        nk.fit(sites.take(r), values[r], *components, family=family) for r in (rows[:30], rows)
    )
    assert twice.leave_one_out.pred == pytest.approx(once.leave_one_out.pred[rows])
    assert twice.predict(sites).se == pytest.approx(once.predict(sites).se)
    assert any("30 rows only repeat" in note.text for note in twice.notes)


def test_values_that_never_change_at_a_place_do_not_shrink_the_variances():
    sites, _, place, random = visits(count=60)
    first = np.unique(place, return_index=True)[1]
    values = field_on(sites.take(first), random)
    years = {"year": random.normal(size=len(place))}
    repeated = nk.fit(sites, values[place], nk.Resistance(), covariates=years)
    plain = nk.fit(sites.take(first), values, nk.Resistance())
    assert repeated.leave_one_out.se[first] == pytest.approx(plain.leave_one_out.se, rel=0.02)


def test_a_category_seen_at_one_place_is_not_scored():
    sites, values, place, _ = visits()
    busiest = place == np.bincount(place).argmax()
    model = nk.fit(sites, values, nk.Resistance(), covariates={"kind": np.where(busiest, "a", "b")})
    assert (model.leave_one_out.scored == ~busiest).all()


def test_close_visits_are_one_place_and_a_transect_is_not():
    transect = np.c_[np.arange(50.0), np.zeros(50)]
    labels = Places(nk.locate([*transect, (9e4, 0), (9e4, 2), (5e4, 0), (5e4, 0), (7, 0)])).label
    assert labels.tolist() == [*range(50), 50, 50, 51, 51, 7]
    roads = nk.build_network([[(0, 0), (9e4, 0)], [(0, 2), (9e4, 2)]], tolerance=0)
    assert Places(nk.locate([(0, 0), (0, 2), (1, 0), (9e4, 0)], roads)).label.tolist() == [
        0,
        1,
        0,
        2,
    ]


@pytest.mark.parametrize("method", [*METHODS, "trend", "local"])
def test_the_simpler_methods_leave_out_whole_places_too(method):
    located, values, place, _ = visits(count=60)
    sites, fixed = (
        nk.locate(located.xy),
        "euclidean.sill=1; euclidean.range=90; place.sill=0.3; nugget=0.1",
    )

    def fitted(rows):
        data = observe(sites.take(rows), values[rows])
        if method == "trend":
            surface = TrendSurface(data, 2)
            return surface.predict, surface.left_out
        if method == "local":
            model = nk.fit(data.sites, data.values, nk.Euclidean(), fixed=fixed).within(
                Neighbourhood(None, 150)
            )
            return lambda targets: model.predict(targets).pred, model.leave_one_out.pred
        rule = Interpolator(data, Rule(method, 2.0, 1, Neighbourhood(None, 150.0)))
        return lambda targets: rule.predict(targets, SILENT), rule.leave_one_out(SILENT)

    scores = fitted(place >= 0)[1]
    for held in (place == number for number in range(0, 60, 7)):
        assert scores[held] == pytest.approx(fitted(~held)[0](sites.take(held)), nan_ok=True)


def test_a_variograms_fits_are_scored_at_other_places():
    sites, values, _, _ = visits(count=80)
    study = study_variogram(
        observe(sites, values), Metric("resistance"), [Candidate("exponential")]
    )
    errors = [fit.validation.rmspe for fit in study.fits]
    assert min(errors) > 0.9 * nk.fit(sites, values, nk.Resistance()).leave_one_out.rmspe


@pytest.mark.parametrize("scatter", [1e-3, 0.3, 2.0])
def test_visits_with_their_own_coordinates_are_one_place_at_junctions_too(scatter):
    random, network = np.random.default_rng(0), nk.build_network(lattice(6, 200.0))
    stations = np.array([(x, y) for x in range(0, 1001, 100) for y in range(0, 1001, 200)])
    xy = np.repeat(stations, 4, axis=0) + random.normal(0, scatter, (4 * len(stations), 2))
    assert (
        Places(nk.locate(xy, network)).label.tolist() == np.repeat(range(len(stations)), 4).tolist()
    )
    assert Places(random_sites(network, 2000, random)).count > 1950
