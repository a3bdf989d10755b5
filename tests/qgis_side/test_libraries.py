"""A library that is missing, old or broken blocks only what needs it, with advice that fits."""

import json
import os
import subprocess
import sys

import pytest

from support.reference import ROOT

_JOBS = """
import json, sys
{damage}
from qgis.core import QgsApplication, QgsProcessingException
from headless import qgis_with_netkrig
from qgis.core import QgsMessageLog
said = {{}}
QgsMessageLog.logMessage = lambda text, *_: said.update(start=text)
with qgis_with_netkrig():
    import processing
    from qgis.core import QgsProcessingFeedback

    class Log(QgsProcessingFeedback):
        def pushWarning(self, text):
            if "Python librar" in text:
                said[job] = "warns: " + text

    def run(name, **inputs):
        try:
            return processing.run(name, {{"OUTPUT": "memory:", **inputs}}, feedback=Log())
        except QgsProcessingException as error:
            said[job] = "stops: " + str(error)

    if "start" not in said:
        job, out = "example", "memory:"
        data = run("netkrig:exampledata", NETWORK=out, POINTS=out, AREAS=out)
        lines, points = data["NETWORK"], data["POINTS"]
        inputs = dict(NETWORK=lines, POINTS=points, FIELD="activity", COVARIANCE="euclidean")
        job = "map"
        run("netkrig:networkkriging", **inputs, MODEL="model.json")
        job = "report"
        run("netkrig:buildnetwork", NETWORK=lines, REPORT="report.html")
        job = "blocks"
        run("netkrig:blockkriging", MODEL="model.json", NETWORK=lines, BLOCKS=data["AREAS"])
        job = "validity"
        run("netkrig:pdcheck", **inputs, KERNELS="gaussian", SAMPLE=20)
        job = "degrees"
        lines.setCrs(type(lines.crs())("EPSG:3857"))
        run("netkrig:buildnetwork", NETWORK=lines)
    print(json.dumps(said), flush=True)
    import os
    os._exit(0)
"""


def said_with(damage, folder):
    done = subprocess.run(
        [sys.executable, "-c", _JOBS.format(damage=damage)],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(ROOT / "scripts")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("library", "job", "outcome"),
    [
        ("scipy", "start", "NetKrig needs"),
        ("matplotlib", "report", "warns"),
        ("jinja2", "report", "warns"),
        ("shapely", "blocks", "stops"),
        ("pyproj", "degrees", "stops"),
    ],
)
def test_a_missing_library_blocks_only_what_needs_it(tmp_path, library, job, outcome):
    said = said_with(f"sys.modules['{library}'] = None", tmp_path)
    assert list(said) == [job] and said[job].startswith(outcome), said
    assert "not installed" in said[job] and f"apt install python3-{library}" in said[job]
    if job == "report":
        assert f"python3-{library}" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_no_algorithm_needs_networkx(tmp_path):
    assert said_with("sys.modules['networkx'] = None", tmp_path) == {}


def test_an_old_library_is_named_with_both_versions(tmp_path):
    said = said_with("import scipy; scipy.__version__ = '1.4.1'", tmp_path)
    assert "scipy 1.5 or later (this is 1.4.1)" in said["start"]


def test_a_library_that_does_not_load_is_named_with_its_error(tmp_path):
    (tmp_path / "matplotlib.py").write_text("raise ValueError('numpy.dtype size changed')")
    said = said_with("", tmp_path)
    assert list(said) == ["report"] and "does not load: numpy.dtype size changed" in said["report"]


@pytest.mark.parametrize(
    ("platform", "mark", "advice"),
    [
        ("win32", None, "OSGeo4W Setup"),
        ("darwin", None, "official QGIS app"),
        ("linux", "flatpak", "flatpak run --command=pip3 org.qgis.qgis install"),
        ("win32", "conda", "conda install -c conda-forge scipy"),
        ("darwin", "conda", "conda install -c conda-forge scipy"),
        ("linux", None, "sudo apt install python3-scipy"),
    ],
)
def test_the_advice_fits_the_installation(tmp_path, monkeypatch, platform, mark, advice):
    from netkrig.libraries import shortfall

    monkeypatch.setitem(sys.modules, "scipy", None)
    monkeypatch.setattr(sys, "platform", platform)
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    if mark == "flatpak":
        monkeypatch.setenv("FLATPAK_ID", "org.qgis.qgis")
    if mark == "conda":
        (tmp_path / "conda-meta").mkdir()
    text = shortfall("NetKrig", "numpy", "scipy")
    assert advice in text and "numpy" not in text and ("apt" in text) == ("apt" in advice)
