"""The same numbers on every installation. `scripts/test-libraries` runs these on the others."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import netkrig_core as nk
from netkrig_core.data.sites import sites_at
from support import end_to_end, end_to_end_decisions
from support.networks import lattice
from support.reference import ROOT

CASES = end_to_end.CASES + end_to_end_decisions.CASES
STORED = ROOT / "tests/stored/end_to_end.json"


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)
def test_each_part_gives_the_stored_numbers_and_its_report(case, tmp_path):
    found = case(tmp_path)
    for name in [name for name in found if name.endswith("page")]:
        page = found.pop(name).html
        assert "data:image/png" in page and "&lt;b&gt; Zürich" in page
        (tmp_path / f"{name}.html").write_text(page, encoding="utf-8")
    numbers = {name: [float(f"{value:.6g}") for value in found[name]] for name in found}
    (tmp_path / "numbers.json").write_text(json.dumps({case.__name__: numbers}))
    expected = json.loads(STORED.read_text()).get(case.__name__, {})
    assert numbers == {
        name: pytest.approx(values, rel=2e-3, abs=1e-4) for name, values in expected.items()
    }, f"if the method has changed, store {tmp_path / 'numbers.json'} in {STORED.name}"


@pytest.mark.slow
def test_a_city_has_more_junctions_than_32_bits_can_square():
    network = nk.build_network(lattice(225))
    assert network.junction_count > 46_340
    middle = np.argmin(np.abs(network.edges.xy[network.edges.starts[:-1]] - 11_200).sum(axis=1))
    ends = sites_at(network, np.array([middle, middle]), np.array([0.0, 100.0]))
    # Across one edge of an endless square grid, the resistance is half of the edge's own.
    assert nk.distance_matrix(ends, metric="resistance")[0, 1] == pytest.approx(50, rel=1e-3)
    edges = np.arange(0, len(network.ends), 2000, dtype=np.intp)
    sites = sites_at(network, edges, np.full(len(edges), 30.0))
    fixed = "whittle_matern_1.sill=1; whittle_matern_1.range=3000; nugget=1e-6"
    values = np.sin(sites.xy.sum(axis=1) / 3000)
    found = nk.fit(sites, values, nk.WhittleMatern1(), fixed=fixed).predict(sites)
    assert found.pred == pytest.approx(values, abs=1e-3) and (found.se < 0.01).all()


@pytest.mark.parametrize(
    ("expression", "outcome"),
    [
        ("np.arange(3).dtype", "int32"),
        ("np.ones(3).astype(int).dtype", "int32"),
        ("np.cumsum([True]).dtype", "int32"),
        ("(np.ones(1, bool) + 1).dtype", "int32"),
        ("np.argsort([2, 1]).dtype", "int64"),
        ("np.arange(3, dtype=np.intp).dtype", "int64"),
        ("np.arange(3) * len('abc')", "OverflowError"),
    ],
)
def test_the_emulation_of_windows_narrows_what_windows_does(tmp_path, expression, outcome):
    (tmp_path / "netkrig.py").write_text(f"import numpy as np\nprint({expression})")
    code = "from support import narrow_integers; narrow_integers.install(); import netkrig"
    environment = {**os.environ, "PYTHONPATH": str(ROOT / "tests")}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert (done.stdout or done.stderr).splitlines()[-1].startswith(outcome)
