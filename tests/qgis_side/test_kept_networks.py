"""A second run on the same lines takes the network that the first one built, and no other does."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

import pytest
from qgis.core import QgsCoordinateReferenceSystem, edit

from support.layers import line_layer, numbers, point_layer, run
from support.networks import RING

POINTS = [(10, 0), (0, 10)]


@pytest.fixture
def kept(monkeypatch):
    """The module, which starts empty and lists the networks that it has `built`."""
    module, built = import_module("netkrig.algorithms.reading.kept_networks"), []
    build = module.build_network
    monkeypatch.setattr(module, "_kept", {})
    monkeypatch.setattr(module, "built", built, raising=False)
    monkeypatch.setattr(
        module, "build_network", lambda *a, **k: built.append(build(*a, **k)) or built[-1]
    )
    return module


def apart(network, **options):
    found = run("distancematrix", NETWORK=network, POINTS=point_layer(POINTS), **options)
    return numbers(found["OUTPUT"], "distance").max()


def test_the_same_lines_are_built_once_even_from_another_layer(kept):
    assert apart(line_layer([RING])) == apart(line_layer([RING], other=["x"])) == pytest.approx(20)
    assert len(kept.built) == 1


def test_an_edit_to_a_shape_a_cost_an_option_or_the_crs_is_seen(kept):
    lines = line_layer([[(100, 0), (0, 0)], [(0, 0), (0, 100)]], cost=[100.0, 100.0])
    assert apart(lines, COST_FIELD="cost") == pytest.approx(20)
    with edit(lines):
        lines.changeAttributeValue(1, 0, 300.0)
        assert apart(lines, COST_FIELD="cost") == pytest.approx(40)  # not yet saved
    with edit(lines):
        start = lines.getFeature(1).geometry().vertexAt(0)
        lines.moveVertex(start.x() + 200, start.y(), 1, 0)
    assert apart(lines, COST_FIELD="cost") == pytest.approx(20)
    apart(lines, COST_FIELD="cost", TOLERANCE=2)
    points = point_layer(POINTS, "EPSG:32634")
    lines.setCrs(QgsCoordinateReferenceSystem("EPSG:32634"))
    run("distancematrix", NETWORK=lines, POINTS=points, COST_FIELD="cost")
    assert len(kept.built) == 5


def test_the_oldest_is_freed_when_there_is_no_room(kept, monkeypatch):
    apart(line_layer([RING]))
    (first,), oldest = kept._kept.values(), weakref.ref(kept.built.pop())
    monkeypatch.setattr(kept, "MOST_BYTES", 1.5 * first.size)
    del first
    apart(line_layer([RING]), TOLERANCE=2)
    gc.collect()
    assert oldest() is None and [own.network for own in kept._kept.values()] == kept.built


def test_a_warm_run_in_another_thread_gives_the_same_map(kept, town):
    inputs = town.inputs(CLASS_FIELD="kind")
    first = numbers(run("networkkriging", **inputs)["OUTPUT"], "pred")
    assert "circuit" not in vars(kept.built[0]) and "measures" in vars(kept.built[0])
    with ThreadPoolExecutor(1) as pool:
        again = pool.submit(lambda: numbers(run("networkkriging", **inputs)["OUTPUT"], "pred"))
        assert again.result().tolist() == first.tolist()
    assert len(kept.built) == 1


def test_a_network_that_another_run_is_using_is_not_shared(kept, monkeypatch):
    apart(line_layer([RING]))
    ((key, entry),) = kept._kept.items()
    kept._kept[key] = kept._Kept(entry.network, thread=-1)
    apart(line_layer([RING]))
    assert len(kept.built) == 2
