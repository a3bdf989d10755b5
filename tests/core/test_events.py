"""Event rates, against cases worked by hand, sampling and simulated truth."""

import numpy as np
import pytest

import netkrig_core as nk
from netkrig_core.data.sites import sites_at
from netkrig_core.inference import pilot
from netkrig_core.tasks.events.baseline import explained_counts, flat_counts
from netkrig_core.tasks.events.cells import Cells, cells_for
from netkrig_core.tasks.events.clustering import clustering_of
from netkrig_core.tasks.events.fit import fit_counted
from netkrig_core.tasks.events.held_out import held_out_scores
from netkrig_core.tasks.events.kernel_density import Diffusion
from netkrig_core.tasks.events.rounding import unrounded
from netkrig_core.tasks.events.tally import count_events
from of_events import town
from worlds import scattered

SILENT = nk.Progress()
CROSS = [[(0, 0), end] for end in ((600, 0), (0, 500), (-400, 0), (0, -300))]


def crashes(network, seed=0):
    """Forty anywhere, and forty from 100 m west of the junction to 100 m east of it."""
    random = np.random.default_rng(seed)
    hot = np.column_stack([np.arange(-100, 100, 5) + random.uniform(0, 5, 40), np.zeros(40)])
    return nk.locate(np.vstack([scattered(network, 40, random).xy, hot]), network)


@pytest.fixture(scope="module")
def cross():
    return nk.event_rate(crashes(nk.build_network(CROSS)))


def test_an_event_at_a_junction_is_shared_by_the_arms_exposures():
    network = nk.build_network([*CROSS[:3], [(0, -0.6), (0, -300)]])
    cells, events = (
        Cells(network, 1000),
        nk.locate([(0.3, 0), (0, -0.3), (2, 0), (0, 600)], network),
    )
    order = np.argsort(cells.pieces.lines.feature)
    expected = [[0.25] * 4, [0.25] * 4, [1, 0, 0, 0], [0, 1, 0, 0]]
    assert cells.shares(events, np.ones(4)).toarray()[:, order].tolist() == expected
    traffic = np.array([6.0, 0.0, 3.0, 1.0])[cells.pieces.lines.feature]
    shares = cells.shares(events, traffic).toarray()[:, order]
    assert shares[0] == pytest.approx([0.6, 0, 0.3, 0.1]) and not shares[3].any()


def test_events_recorded_at_junctions_are_counted_by_whole_blocks():
    network = town(8)
    events = scattered(network, 500, np.random.default_rng(0))
    at_ends = sites_at(network, events.edge, 0 * events.offset)
    assert cells_for(events).longest == 10 and len(cells_for(at_ends)) < 1.1 * len(network.ends)


def test_diffusion_is_a_normal_kernel_that_splits_evenly_at_a_junction():
    cells = Cells(nk.build_network([[(0, 0), end] for end in ((3e3, 0), (0, 3e3), (-3e3, 0))]), 10)
    masses = np.zeros((len(cells), 2))
    masses[cells.of(nk.locate([(1505, 0), (5, 0)], cells.network)), [0, 1]] = 1
    far, near = Diffusion(cells).smoothed(masses, 150).T
    assert [far.sum(), near.sum()] == pytest.approx([1, 1])
    assert np.sqrt(far @ (cells.sites.xy[:, 0] - 1505) ** 2) == pytest.approx(150, rel=0.01)
    assert np.bincount(cells.sites.edge, near) == pytest.approx([1 / 3] * 3, abs=0.03)


def test_the_rates_are_those_of_sampling_the_exact_posterior(cross):
    """Importance sampling from a normal about the mode, which is found afresh."""
    counted = count_events(
        crashes(cross.data.sites.lines), Cells(cross.data.sites.lines, 150), None, None, None
    )
    model, random = fit_counted(counted, 0, SILENT), np.random.default_rng(0)
    counts, km = model.data.measured, model.tally.km
    precision, link = np.linalg.inv(model.at_mode.prior.covariance() + 1e4), np.full(len(km), 4.0)
    for _ in range(50):
        curvature = precision + np.diag(km * np.exp(link))
        link += np.linalg.solve(curvature, counts - km * np.exp(link) - precision @ link)
    normal = random.normal(size=(200_000, len(km)))
    links = link + 1.1 * normal @ np.linalg.cholesky(np.linalg.inv(curvature)).T
    logs = links @ counts - np.exp(links) @ km - np.sum(links @ precision * links, axis=1) / 2
    weights = np.exp(logs - logs.max() + np.sum(normal**2, axis=1) / 2)
    found, rates = model.in_cells.prediction(0.9), np.exp(links)
    assert found.pred == pytest.approx(np.average(rates, 0, weights), rel=0.02)
    covered = np.average((found.lower < rates) & (rates < found.upper), 0, weights)
    assert covered == pytest.approx(0.9, abs=0.015)
    chances = np.average(rates > 2 * 80 / 1.8, 0, weights)
    assert model.probability_above(2) == pytest.approx(chances, abs=0.03)


def test_the_hot_stretch_runs_through_the_junction_along_its_route(cross):
    hot = cross.hot_stretches()
    own = hot.lines.take(np.flatnonzero(hot.lines.feature == 0)).xy
    assert not own[:, 1].any() and -130 <= own[:, 0].min() < -60 and 60 < own[:, 0].max() <= 130
    events = crashes(cross.data.sites.lines).xy
    inside = (
        (events[:, 1] == 0) & (own[:, 0].min() <= events[:, 0]) & (events[:, 0] < own[:, 0].max())
    )
    assert hot.observed[0] == pytest.approx(inside.sum(), abs=1)
    assert hot.length[0] == pytest.approx(np.ptp(own[:, 0]))
    assert hot.usual[0] == pytest.approx(80 * hot.length[0] / 1800)
    assert hot.usual[0] < hot.expected[0] < hot.observed[0]


def test_the_total_is_the_count_with_poissons_error(cross):
    found = cross.totals(nk.cut_pieces(cross.data.sites.lines, 5))
    assert [*found.size, *found.total] == pytest.approx([1.8, 80])
    assert found.se[0] == pytest.approx(80**0.5, rel=0.08)


def test_the_units_of_weights_and_exposure_do_not_matter(cross):
    events = crashes(cross.data.sites.lines)
    scaled = nk.event_rate(events, weights=np.full(80, 7e4), exposure=[1e-3] * 4)
    assert scaled.in_cells.mean - np.log(7e4) == pytest.approx(cross.in_cells.mean, abs=1e-3)
    assert scaled.probability_above(2) == pytest.approx(cross.probability_above(2), abs=1e-3)


def test_uneven_weights_widen_the_totals_error():
    network, weights = nk.build_network(CROSS), np.resize([1.0, 1, 1, 9], 80)
    found = nk.event_rate(crashes(network), weights=weights).totals(nk.cut_pieces(network, 5))
    assert found.total[0] == pytest.approx(240)
    assert found.se[0] == pytest.approx(np.linalg.norm(weights), rel=0.1)


def test_a_busy_line_is_not_hot_for_its_traffic():
    network, traffic = nk.build_network(CROSS), np.array([20.0, 1, 1, 1])
    random, weight = np.random.default_rng(0), traffic[network.edges.feature] * network.length
    edge = random.choice(4, 200, p=weight / weight.sum())
    events = sites_at(network, edge, random.random(200) * network.length[edge])
    assert len(nk.event_rate(events).hot_stretches())
    model = nk.event_rate(events, exposure=traffic)
    busy, quiet = model.predict(nk.locate([(300, 0), (0, 250)], network)).pred
    assert not len(model.hot_stretches()) and 10 < busy / quiet < 40


def test_lines_with_no_exposure_are_not_mapped_or_summed():
    network = nk.build_network(CROSS)
    events = crashes(network)
    model, pieces = nk.event_rate(events, exposure=[1, np.nan, 1, 0]), nk.cut_pieces(network, 5)
    assert (np.isnan(model.predict(pieces.sites).pred) == (pieces.sites.xy[:, 1] != 0)).all()
    found = model.totals(pieces)
    assert [*found.size, *found.total] == pytest.approx([1.0, np.sum(abs(events.xy[:, 1]) <= 1)])
    assert any("Not mapped: 0.8 km" in note.text for note in model.notes)


@pytest.mark.slow
@pytest.mark.parametrize("extra", ["plain", "junctions", "weights"])
def test_random_events_are_called_clustered_one_time_in_twenty(extra, monkeypatch):
    monkeypatch.setattr("netkrig_core.tasks.events.clustering._MOST_PATTERNS", 39)
    network, chances = town(6), []
    cells = Cells(network, 130)
    for seed in range(150):
        random = np.random.default_rng(seed)
        events = scattered(network, 60, random)
        if extra == "junctions":
            length = network.length[events.edge]
            events = sites_at(network, events.edge, np.round(events.offset / length) * length)
        weights = random.lognormal(size=60) if extra == "weights" else None
        counted = count_events(events, cells, weights, None, None)
        chances.append(
            clustering_of(counted, flat_counts(counted.tally.data), seed + 999, SILENT).chance
        )
    assert np.mean(np.array(chances) <= 0.05) < 0.1 and 0.43 < np.mean(chances) < 0.6


def test_clustering_that_the_classes_explain_is_told_apart():
    network, random = town(8, has_classes=True), np.random.default_rng(0)
    weight = network.length * np.where(network.classes[network.edges.feature] == "main", 6, 1)
    edge = random.choice(len(weight), 300, p=weight / weight.sum())
    events = sites_at(network, edge, random.random(300) * network.length[edge])
    counted = count_events(events, Cells(network, 130), None, None, None)
    flat, explained = (
        clustering_of(counted, expected(counted.tally.data), 0, SILENT)
        for expected in (flat_counts, explained_counts)
    )
    assert flat.is_clear and not explained.is_clear


def test_the_held_out_score_is_that_of_new_events():
    network = nk.build_network(CROSS)
    events, new = (
        nk.locate(np.vstack([crashes(network, seed).xy for seed in seeds]), network)
        for seeds in (range(4), range(10, 60))
    )
    counted = count_events(events, Cells(network, 20), None, None, None)
    model = fit_counted(counted, 0, SILENT)
    scores, truth = (
        held_out_scores(model, counted, 0, SILENT),
        np.log(model.predict(new).pred / (320 / 1.8)),
    )
    assert abs(scores.over_flat.mean - truth.mean()) < 2 * scores.over_flat.se < 0.15
    assert scores.events == 320 and 10 < scores.bandwidth < 100


@pytest.mark.slow
def test_hyperparameters_from_regions_give_about_the_same_map(monkeypatch):
    network, random = town(24, has_classes=True), np.random.default_rng(0)
    middle = network.xy_at(np.arange(len(network.ends)), network.length / 2)
    weight = network.length * np.exp(np.sin(middle[:, 0] / 200) * np.cos(middle[:, 1] / 250))
    edge = random.choice(len(weight), 1500, p=weight / weight.sum())
    events = sites_at(network, edge, random.random(1500) * network.length[edge])
    counted = count_events(events, Cells(network, 200), None, None, None)
    whole = fit_counted(counted, 0, SILENT).in_cells
    monkeypatch.setattr(pilot, "QUICKLY_DENSE", 100)
    model = fit_counted(counted, 0, SILENT)
    assert any("clustered subsample" in note.text for note in model.notes)
    assert np.std((model.in_cells.mean - whole.mean) / whole.sd) < 0.3
    assert model.in_cells.sd.mean() == pytest.approx(whole.sd.mean(), rel=0.15)


def test_a_saved_rate_opens_on_its_lines_in_any_order_and_on_no_others(tmp_path):
    network, path = nk.build_network(CROSS), tmp_path / "rate.json"
    options = {"exposure": [2, 1, 3, 0], "covariates": {"lit": ["y", "n", "n", "y"]}}
    model, places = (
        nk.event_rate(crashes(network), **options),
        [(33, 0), (-204, 0), (0, 77), (0, -9)],
    )
    nk.save_model(model, path)
    turned = nk.build_network([line[::-1] for line in CROSS[::-1]])
    again = nk.load_model(path, turned)
    np.testing.assert_allclose(
        again.predict(nk.locate(places, turned)).upper,
        model.predict(nk.locate(places, network)).upper,
    )
    assert again.hot_stretches().expected == pytest.approx(model.hot_stretches().expected)
    assert again.coefficients[1].se == pytest.approx(model.coefficients[1].se)
    with pytest.raises(nk.NetKrigError, match="another network"):
        nk.load_model(path, nk.build_network(CROSS[:3]))
    with pytest.raises(nk.NetKrigError, match="split or joined differently"):
        nk.load_model(
            path, nk.build_network([*CROSS[:2], [(0, 0), (-300, 0)], [(0, 0), (0, -400)]])
        )


@pytest.mark.parametrize(
    ("places", "options", "message"),
    [
        ([(50, 3), (50, -8)] * 9, {}, "All 18 events are at one place"),
        ([(50, 0), (0, 90)], {}, "With only 2 events"),
        (None, {"weights": np.zeros(80)}, "no events to map"),
        (None, {"weights": np.full(80, -9999)}, "weight must be"),
        (None, {"weights": [1, 2]}, "80 events but 2 weights"),
        (None, {"exposure": [1, 1, -1, 1]}, "exposure must be"),
        (None, {"exposure": [0, 0, np.nan, 0]}, "No line has an exposure"),
        (
            [(x, 0) for x in range(50, 500, 50)],
            {"covariates": {"lit": list("ynnn")}},
            "'lit' is 'n'",
        ),
    ],
)
def test_what_cannot_be_mapped_is_said(places, options, message):
    network = nk.build_network(CROSS)
    with pytest.raises(nk.NetKrigError, match=message):
        nk.event_rate(nk.locate(places, network) if places else crashes(network), **options)


def test_a_rate_has_no_next_sites(cross):
    with pytest.raises(nk.NetKrigError, match="no new place"):
        nk.next_sites(cross, 3, nk.cut_pieces(cross.data.sites.lines))


def test_black_spots_on_no_background_keep_their_counts():
    network = town(5)
    spots = scattered(network, 5, np.random.default_rng(0))
    model = nk.event_rate(spots.take(np.repeat(np.arange(5), 20)))
    hot, found = model.hot_stretches(), model.in_cells.prediction(0.9)
    assert (
        hot.expected.sum() == pytest.approx(100, rel=0.1)
        and (found.pred < found.upper).mean() > 0.9
    )
    whole = model.totals(nk.cut_pieces(network, 1000))
    assert whole.total[0] == pytest.approx(100) and 75 < whole.lower[0] < 100 < whole.upper[0] < 130


@pytest.mark.slow
@pytest.mark.parametrize("post", [100.0, 1000.0])
def test_places_rounded_to_posts_make_no_black_spots(post):
    network, random = nk.build_network([[(0, 0), (30_000, 0)]]), np.random.default_rng(0)
    x = np.append(random.uniform(0, 30_000, 200), random.uniform(9500, 11_500, 80))
    model = nk.event_rate(nk.locate(np.column_stack([np.round(x / post) * post, 0 * x]), network))
    hot = model.hot_stretches()
    assert f"rounded to {post:,.0f} m" in model.notes[0].text
    assert abs(hot.lines.xy[:, 0] - 10_500).max() < 1500 and 60 < hot.expected.sum() < 100
    assert unrounded(nk.locate(np.column_stack([x, 0 * x]), network), 0)[1] == []


def test_events_a_few_metres_off_their_junctions_are_at_them():
    network, random = town(8), np.random.default_rng(0)
    events = scattered(network, 300, random)
    length = network.length[events.edge]
    xy = network.xy_at(events.edge, np.round(events.offset / length) * length)
    model = nk.event_rate(nk.locate(xy + random.normal(0, 3, xy.shape), network))
    assert model.tally.cells.reach >= 6 and not len(model.hot_stretches())


def test_one_heavy_event_makes_no_hot_stretch():
    network, random = town(6), np.random.default_rng(4)
    events = scattered(network, 200, random)
    events = events.followed_by(events.take([0] * 60))
    weights = np.append(random.choice([1, 10, 100], 200, p=[0.83, 0.15, 0.02]), [10] * 60)
    hot = nk.event_rate(events, weights=weights).hot_stretches()
    assert len(hot) == 1 and hot.observed[0] >= 600


def test_events_from_only_a_part_of_the_lines_are_warned_of():
    network = town(8)
    events, cells = scattered(network, 200, np.random.default_rng(0)), Cells(network, 130)
    whole, west = (
        " ".join(note.text for note in count_events(own, cells, None, None, None).notes)
        for own in (events, events.take(events.xy[:, 0] < 250))
    )
    assert "clip the lines" in west and "clip the lines" not in whole
