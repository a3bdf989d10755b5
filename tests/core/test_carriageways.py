"""Dual carriageways and counts by direction, against cases worked by hand."""

import numpy as np
import pytest

import netkrig_core as nk
from netkrig_core.data.placing.headings import bearings_of, flows_by_direction
from support import dual_roads

EAST, WEST = [(0, 8), (1000, 8)], [(1000, -8), (0, -8)]


def road_km(lines, **options):
    network = nk.build_network(lines, carriageways="paired", **options)
    return nk.cut_pieces(network, 10).road_length.sum() / 1000


def town(*, is_double, carriageways="paired"):
    lines, tags = dual_roads.town(is_double=is_double)
    options = {"classes": tags["highway"], "tags": tags, "carriageways": carriageways}
    return nk.build_network(lines, junctions="crossings", **options)


@pytest.mark.parametrize(
    ("lines", "tags", "km"),
    [
        ([EAST, WEST], {}, 1),
        ([EAST, WEST[::-1]], {}, 1),
        ([EAST, WEST], {"name": ["High Street", "Low Street"]}, 2),
        ([EAST, WEST], {"name": ["North", "South"], "ref": ["A1", "A 1"]}, 1),
        ([EAST, WEST], {"highway": ["primary", "service"]}, 2),
        ([EAST, WEST], {"oneway": ["yes", "yes"]}, 1),
        ([EAST, WEST[::-1]], {"oneway": ["yes", "-1"]}, 1),
        ([EAST, WEST[::-1]], {"oneway": ["yes", "yes"]}, 2),
        ([EAST, WEST], {"oneway": ["yes", "no"]}, 2),
        ([EAST, [(1000, -40), (0, -40)]], {}, 2),
        ([EAST, [(1000, -40), (0, -40)]], {"ref": ["M1", "M1"]}, 1),
        ([EAST, WEST, [(0, 28), (1000, 28)]], {}, 2),
        ([EAST + WEST], {}, 2.016),
        ([[(0, 0), (1000, 0)], [(0, 0), (800, 600)]], {}, 2),
    ],
)
def test_which_lines_are_halves_of_one_road(lines, tags, km):
    assert road_km(lines, tags=tags) == pytest.approx(km, abs=0.002)


def test_a_roundabout_counts_by_half_and_a_slip_road_by_little():
    angles = np.linspace(0, 2 * np.pi, 41)
    ring = np.round(50 * np.column_stack([np.cos(angles), np.sin(angles)]), 6)
    lines, tags = [ring, [(50, 0), (550, 0)]], {"junction": ["roundabout", None]}
    assert road_km(lines, tags=tags) == pytest.approx(0.5 + np.pi / 20, abs=0.001)
    lines = [[(0, 8), (300, 8), (1000, 8)], WEST, [(300, 8), (700, 38)]]
    assert road_km(lines) == pytest.approx(1 + 0.0401, abs=0.001)
    classes = ["motorway", "motorway", "motorway_link"]
    assert road_km(lines, classes=classes) == pytest.approx(1.401, abs=0.001)


@pytest.fixture(scope="module")
def paired():
    xy, flows, _ = dual_roads.counts()
    return nk.fit(nk.locate(xy, town(is_double=True)), flows)


def test_a_town_has_the_same_total_drawn_single_or_double(paired):
    xy, flows, _ = dual_roads.counts()
    networks = town(is_double=False), town(is_double=True, carriageways="as_drawn")
    models = [paired, *(nk.fit(nk.locate(xy, network), flows) for network in networks)]
    double, single, unpaired = (m.totals(nk.cut_pieces(m.data.sites.network, 100)) for m in models)
    assert double.size == pytest.approx(single.size, rel=0.002)
    assert double.total == pytest.approx(single.total, rel=0.01)
    assert unpaired.total > 1.8 * single.total


def test_both_halves_have_one_value_also_on_lines_in_another_order(paired, tmp_path):
    across = [(450, 907), (450, 893), (1207 + 600, 700), (1193 + 600, 700)]
    found = paired.predict(nk.locate(across, paired.data.sites.network)).pred
    assert found[::2] == pytest.approx(found[1::2], rel=1e-9)
    nk.save_model(paired, tmp_path / "m.json")
    lines, tags = dual_roads.town(is_double=True)
    tags = {name: column[::-1] for name, column in tags.items()}
    options = {"junctions": "crossings", "classes": tags["highway"], "tags": tags}
    network = nk.build_network(lines[::-1], carriageways="paired", **options)
    again = nk.load_model(tmp_path / "m.json", network).predict(nk.locate(across, network))
    assert again.pred == pytest.approx(found, rel=1e-6)
    with pytest.raises(nk.NetKrigError, match="carriageways='paired'"):
        nk.load_model(tmp_path / "m.json", nk.build_network(lines, **options))


def test_headings_are_read_as_people_write_them():
    words = np.array(["n", "southbound", "eb", "north-west", "sw", "w", "270", "in"], object)
    assert bearings_of(words).tolist()[:-1] == [0, 180, 90, 315, 225, 270, 270]
    assert np.isnan(bearings_of(np.array(["in", "1", "2"], object))).all()


def flows_of(network, xy, headings, values, **marks):
    values = np.array(values, float)
    found = flows_by_direction(
        nk.locate(xy, network).marked(**marks), headings, np.isfinite(values)
    )
    return found, found.of(values).tolist()


@pytest.mark.parametrize(
    ("along", "headings", "values", "flows", "said"),
    [
        ([100, 100, 500, 500], "EWEW", [1, 2, 10, 20], [3, 30], "Added up"),
        ([100, 130, 500, 500], "EWEW", [1, 2, 10, 20], [3, 30], "Added up"),
        ([100, 100, 100, 100], "EEWW", [1, 2, 10, 20], [11, 22], "Added up"),
        ([100, 100, 100], "EWW", [1, 10, 20], [11, 21], "Added up"),
        ([100, 100, 100], ["E", "W", "both"], [1, 2, 3], [3], "beside a row of both"),
        ([100] * 4, ["E", "W", "Eastbound", "WB"], [1, 2, 10, 20], [3, 30], "Added up the two"),
        ([100, 100, 100], ["E", "W", "E+W"], [1, 2, 3], [3], "beside a row of both"),
        ([100, 100, 500], "EWE", [1, np.nan, 5], [2, 10], "Doubled 2 counts"),
    ],
)
def test_the_directions_at_a_place_are_added_up(along, headings, values, flows, said):
    lines = [[(0, 0), (1000, 0)], [(0, 0), (0, 500)]]
    network = nk.build_network(lines, tags={"oneway": ["no", "yes"]})
    found, sums = flows_of(network, [(x, 0) for x in along], headings, values)
    assert sums == flows and any(said in note.text for note in found.notes)


def test_times_stay_apart_and_errors_add_in_squares():
    marks = {"time": np.array([1.0, 2, 1, 2]), "error": np.array([3.0, 5, 4, 12])}
    network = nk.build_network([[(0, 0), (1000, 0)]])
    found, sums = flows_of(network, [(9, 0)] * 4, "EEWW", [1, 2, 10, 20], **marks)
    assert sums == [11, 22] and found.sites.error.tolist() == [5, 13]


def test_each_direction_goes_to_its_own_carriageway_unless_they_are_paired():
    given = [(500, 3)] * 2, "WE", [10, 30]
    found, sums = flows_of(nk.build_network([EAST, WEST]), *given)
    assert sums == [10, 30] and found.sites.xy[:, 1].tolist() == [-8, 8]
    network = nk.build_network([EAST, WEST], carriageways="paired")
    assert flows_of(network, *given)[1] == [40]
    assert flows_of(network, [(500, -9), (510, 9)], "WE", [10, 30])[1] == [40]


def test_the_two_carriageways_of_a_station_are_one_place_also_in_a_saved_model(tmp_path):
    xy, flows, runs_north = dual_roads.counts()
    headings = [*np.where(runs_north, "N", "E"), *np.where(runs_north, "S", "W")]
    network = town(is_double=True, carriageways="as_drawn")
    model = nk.fit(
        nk.locate(np.vstack([xy, xy]), network), np.tile(flows / 2, 2), headings=headings
    )
    assert len(model.data) > model.data.place_count == len(xy)
    assert not any(note.is_alarm for note in model.notes)  # equal halves are no copies
    assert model.parameters["place.sill"] > 10 * model.parameters["nugget"]
    nk.save_model(model, tmp_path / "m.json")
    assert nk.load_model(tmp_path / "m.json", network).data.place.tolist() == list(model.data.place)


def test_validation_knows_a_fitted_count_on_either_carriageway(paired):
    xy, flows, _ = dual_roads.counts()
    sites = nk.locate(np.vstack([xy + 3, xy - 3]), paired.data.sites.network)
    model = nk.fit(sites, np.append(flows, 1.1 * flows))
    assert nk.validate(model, sites, np.append(flows, 1.1 * flows)).is_fitted.all()


def test_counts_by_direction_give_the_total_of_counts_both_ways(paired):
    xy, flows, runs_north = dual_roads.counts()
    headings = [*np.where(runs_north, "N", "E"), *np.where(runs_north, "S", "W")]
    whole = paired.totals(nk.cut_pieces(paired.data.sites.network, 100)).total
    for way, within in (("paired", 1e-3), ("as_drawn", 0.03)):
        network = town(is_double=True, carriageways=way)
        sites = nk.locate(np.vstack([xy, xy]), network)
        model = nk.fit(sites, np.append(0.55 * flows, 0.45 * flows), headings=headings)
        assert model.totals(nk.cut_pieces(network, 100)).total == pytest.approx(whole, rel=within)
