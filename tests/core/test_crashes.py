"""Junctions, years, severity, and before-and-after studies."""

from pathlib import Path

import numpy as np
import pytest
from of_crashes import Crashes, world_of
from scipy.optimize import minimize

import netkrig_core as nk
from netkrig_core.tasks.events import own_effects
from netkrig_core.tasks.events.baseline import usual_counts
from netkrig_core.tasks.events.before_after import (
    _is_overrated,
    _limits,
    _Reading,
    _spanning,
    _with_own_levels,
)
from netkrig_core.tasks.events.junction_rate import fit_junctions
from netkrig_core.tasks.events.junctions import Junctions
from netkrig_core.tasks.events.piles import piles_among
from netkrig_core.tasks.events.severity import read_weights
from netkrig_core.tasks.events.years import Years, yearly_change
from support import dual_roads
from support.end_to_end_decisions import crashes
from support.networks import lattice
from worlds import scattered

LINE = nk.build_network([[(0, 0), (1000, 0)]])


def at_times(times):
    return nk.locate(np.zeros((len(times), 2)), LINE).with_times(times)


@pytest.fixture(scope="module")
def fitted():
    xy, years = crashes()
    network = nk.build_network(lattice(6, 200.0), tags={"name": list("ABCDEFGHIJKL")})
    return nk.event_rate(nk.locate(xy, network).with_times(years), junctions=True)


def test_a_crossing_of_dual_carriageways_is_one_junction_of_four_arms():
    lines, tags = dual_roads.town(is_double=True)
    network = nk.build_network(lines, junctions="crossings", tags=tags, carriageways="paired")
    junctions = Junctions(network)
    assert len(junctions) == 49 and set(junctions.arm_counts) == {4}
    at = junctions.of(nk.locate([(900, 907), (893, 874), (893, 872), (600, 619)], network))
    assert at[0] == at[1] and at[2] == -1 and junctions.xy[at[3]] == pytest.approx([600, 600])
    pieces = nk.cut_pieces(nk.build_network(lattice(3, 100.0)), 30)
    share = Junctions(pieces.sites.lines).share_between(pieces.sites, pieces.length)
    assert share @ pieces.length == pytest.approx(1200 - 20 * (4 + 4 * 3))


def test_usual_counts_are_the_posterior_mode():
    random = np.random.default_rng(0)
    x, kind, effort = random.normal(size=60), np.arange(60) % 3, random.uniform(1, 3, 60)
    counts = random.poisson(effort * np.exp(0.5 * x + 0.4 * kind))
    design = np.column_stack([np.ones(60), (x - x.mean()) / x.std(), np.eye(3)[kind]])

    def objective(effects):
        means = effort * np.exp(design @ effects)
        return means.sum() - counts @ np.log(means) + effects[1:] @ effects[1:] / 2

    best = effort * np.exp(design @ minimize(objective, np.zeros(5)).x)
    found = usual_counts(1.0 * counts, effort, [x, kind.astype(str).astype(object)])
    assert found == pytest.approx(best, rel=1e-4)


def test_junctions_and_stretches_are_kept_apart(fitted):
    junctions, stretches = fitted.hot_junctions(), fitted.hot_stretches()
    assert junctions.xy == pytest.approx(np.array([(400, 600)]))
    assert junctions.usual < junctions.lower < junctions.expected < junctions.observed
    assert junctions.names()[0].count(" / ") == 1 and junctions.arms.tolist() == [4]
    assert len(stretches) == 1 and set(stretches.lines.xy[:, 1]) == {200}
    assert stretches.observed[0] >= 40 and stretches.usual[0] < 12
    assert fitted.expected.sum() == pytest.approx(len(crashes()[0]))


def test_the_rate_is_per_year_and_the_rising_stretch_is_found(fitted):
    total = fitted.totals(nk.cut_pieces(fitted.data.sites.network, 20)).total
    assert total == pytest.approx(len(crashes()[0]) / 6, rel=1e-3)
    worse = fitted.worsening_stretches()
    assert len(worse) and set(worse.lines.xy[:, 1]) == {200} and worse.events.trend["trend"][0] > 20


def test_a_saved_rate_finds_the_scheme_that_worked(fitted, tmp_path):
    nk.save_model(fitted, tmp_path / "m.json")
    network = fitted.data.sites.network
    places = nk.locate([(400, 600), (800, 800)], network)
    asked = {"from_time": "2015 to 2017", "to_time": "2018 to 2020", "blocks": ["done", "not"]}
    found, again = (
        nk.change(model, places, **asked)
        for model in (fitted, nk.load_model(tmp_path / "m.json", network))
    )
    assert again.before == pytest.approx(found.before, rel=0.01)
    assert found.before[0] / found.general < found.counted[0] and found.percent_hi[0] < -50
    assert found.lower[1] < 0 < found.upper[1] and found.overall.after == found.after.sum()
    with pytest.raises(nk.NetKrigError, match="not overlap"):
        nk.change(fitted, from_time="2015 to 2018", to_time="2018")
    whole = nk.change(fitted, from_time=2015, to_time=2020)
    counts = np.bincount(crashes()[1] - 2015)
    assert whole.general == 1 and whole.change == pytest.approx(counts[-1] - counts[0])


def test_black_spots_keep_their_events_and_the_ordinary_junctions_lose_their_luck(monkeypatch):
    random = np.random.default_rng(0)
    world = world_of(Crashes("black spots", 1500, 1), random)
    events = world.events(world.rates, random)[0].marked(time=np.empty(0))
    counted = nk.event_rate(events).events
    truth = world.rates[: len(world.kind)].sum(axis=1)

    def error():
        found = fit_junctions(counted, Junctions(events.lines), nk.Progress())
        return np.sqrt(np.mean((found.expected - truth) ** 2))

    with_a_mixture = error()
    monkeypatch.setattr(own_effects, "_mixing_weights", lambda areas: np.eye(len(areas))[0])
    assert with_a_mixture < 0.95 * error()


def test_a_block_whose_count_stays_the_same_has_no_clear_change_whatever_the_model_expects():
    mean, seen = np.array([240.0, 120.0]), np.array([180.0, 180.0])
    readings = (mean, np.full(2, 0.002)), _with_own_levels(mean, seen, 1.0)
    each = [_limits(_Reading(*own, general=1.0), seen, 1.0, 0.9) for own in readings]
    assert each[0]["upper"][0] < 0 < each[0]["lower"][1]
    found = _spanning(each)
    assert found["p_rise"] == pytest.approx(0.5, abs=0.05)
    assert (found["lower"] < 0).all() and (found["upper"] > 0).all()


def test_a_block_with_far_fewer_events_than_the_model_expects_is_judged_by_its_own():
    mean, seen = np.array([240.0, 240.0, 120.0, 0.5]), np.array([180.0, 232.0, 180.0, 0.0])
    assert _is_overrated(mean, mean / 2, seen, 1.0).tolist() == [True, False, False, False]


def test_a_stored_rate_with_years_gives_what_it_did():
    network = nk.build_network(lattice(6, 200.0), carriageways="paired")
    model = nk.load_model(Path(__file__).parents[1] / "stored/format7_years.json", network)
    assert model.predict(nk.locate([(700, 200)], network)).pred == pytest.approx([12.601449])
    asked = {"from_time": "2015 to 2017", "to_time": "2018 to 2020"}
    scheme = nk.change(model, nk.locate([(400, 600)], network), **asked)
    assert scheme.before == pytest.approx([5.21], rel=0.03) and scheme.after == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("times", "years"),
    [
        ([2015, 2016, 2018] * 3, 4),
        ([2015, 2016, 2018] * 12, 3),
        (["2015-04-01", "2016-09-01"] * 3, 1.5),
        ([str(day) for day in np.arange("2015-01-03", "2017-12-29", 4, "M8[D]")], 3),
        ([str(day) for day in np.arange("2015-04-01", "2016-10-01", 1, "M8[D]")], 1.5),
    ],
)
def test_the_length_of_a_record(times, years):
    assert Years.of(at_times(times)).count == pytest.approx(years, abs=0.01)


def test_the_trend_of_two_years_is_their_ratio_and_a_part_year_is_left_out():
    record = Years(2015.0, 2017.5, np.ones(3, bool))
    found = yearly_change(record, np.array([100.0, 150.0, 3.0]))
    assert found.percents(0.9)[0] == pytest.approx(50)
    assert found.se == pytest.approx(np.sqrt(1 / 100 + 1 / 150))


def test_words_for_severity():
    severe = ["Fatal", "SERIOUS", "Suspected Serious Injury (A)", "K", "Blessé hospitalisé", "Tué"]
    mild = ["Slight", "Non-fatal injury", "Property damage only", "O", "No injury", "Indemne"]
    weights, notes = read_weights([*severe, *mild, "odd", None], str)
    assert weights.tolist() == [1] * 6 + [0] * 8 and "odd" in notes[1].text
    assert read_weights(["2", 1.5], str)[0].tolist() == [2, 1.5]
    with pytest.raises(nk.NetKrigError, match="do not say which"):
        read_weights(["red", "green"], str)


def test_all_crashes_steady_the_map_of_the_severe_ones():
    random = np.random.default_rng(1)
    world = world_of(Crashes("uneven", 1500, 1), random)
    events = world.events(world.rates, random)[0].marked(time=np.empty(0))
    is_severe = random.random(len(events)) < 0.05
    later = world.events(20 * world.rates, random)[0]
    alone = nk.event_rate(events.take(is_severe))
    helped = nk.event_rate(events, weights=np.where(is_severe, "serious", "slight"))
    assert helped.expected.sum() == pytest.approx(is_severe.sum())
    scores = [np.log(model.predict(later).pred).mean() for model in (alone, helped)]
    assert scores[1] > scores[0] + 0.03


def test_a_pile_is_far_above_the_busiest_true_place():
    xy = scattered(LINE, 60, np.random.default_rng(0)).xy
    for repeats, piled in (([40, 9, 8], 40), ([40, 35, 8], 75), ([20, 9, 4], 0), ([9, 1, 1], 0)):
        events = nk.locate(xy.repeat([*repeats, *[1] * 57], axis=0), LINE)
        assert np.count_nonzero(piles_among(events) >= 0) == piled


def test_an_end_year_that_was_hardly_recorded_is_named():
    for years, named in (([2015] + [2016, 2017, 2018] * 50, "2015 has 1"), ([2016, 2017] * 9, "")):
        events = at_times(years)
        said = [note.text[:10] for note in Years.of(events).thin_end_notes(events.time)]
        assert said == [named] * bool(named)


def test_a_period_may_be_two_years_with_a_dash_and_is_held_against_the_record(fitted):
    found = nk.change(fitted, from_time="2015-2017", to_time="2018 to 2024")
    assert found.after == nk.change(fitted, from_time=2015, to_time="2018 to 2020").after
    assert any("beyond the record" in note.text for note in found.notes)
