import configparser
import json
import os
import re
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from qgis.core import QgsApplication

import netkrig_core as nk
from support import reference
from support.layers import columns_of, numbers, opened, run
from support.reference import ROOT


def algorithms():
    return QgsApplication.processingRegistry().providerById("netkrig").algorithms()


def test_every_algorithm_has_an_icon_and_help_on_every_parameter():
    for algorithm in algorithms():
        assert not algorithm.icon().pixmap(16).isNull(), algorithm.id()
        assert len(algorithm.shortHelpString()) > 100
        assert all(parameter.help() for parameter in algorithm.parameterDefinitions())


def test_the_versions_agree():
    metadata = configparser.ConfigParser()
    metadata.read(ROOT / "metadata.txt")
    assert metadata["general"]["version"] == nk.__version__


def test_example_data_has_loops_slips_and_a_pattern():
    data = run("exampledata", NETWORK="memory:", POINTS="memory:", AREAS="memory:")
    built = run("buildnetwork", NETWORK=data["NETWORK"], PROBLEMS="memory:")
    assert set(columns_of(built["PROBLEMS"])["kind"]) >= {"joined_gap", "near_miss", "duplicate"}
    assert built["OUTPUT"].featureCount() > numbers(built["OUTPUT"], "to_node").max() + 15
    result = run(
        "reducedrankkriging", NETWORK=data["NETWORK"], POINTS=data["POINTS"], FIELD="activity"
    )
    assert result["CV_CORRELATION"] > 0.6
    areas = [feature.geometry() for feature in data["AREAS"].getFeatures()]
    assert all(area.isGeosValid() for area in areas)
    assert sum(area.area() for area in areas) == pytest.approx(18_000 * 12_000)


class Profile:
    """A throw-away QGIS profile, driven through qgis_process."""

    def __init__(self, folder):
        self.folder, self.plugins = folder, folder / "profiles/default/python/plugins"
        self.plugins.mkdir(parents=True)

    def call(self, *arguments):
        program = shutil.which("qgis_process.bin") or shutil.which("qgis_process")
        environment = {**os.environ, "QGIS_CUSTOM_CONFIG_PATH": str(self.folder)}
        environment.update(QT_QPA_PLATFORM="offscreen", PATH="/usr/bin:/bin")
        done = subprocess.run(
            [program, *arguments], env=environment, cwd=self.folder, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def run(self, algorithm, **parameters):
        words = [f"{name}={value}" for name, value in parameters.items()]
        return json.loads(self.call("--json", "run", f"netkrig:{algorithm}", "--", *words))[
            "results"
        ]


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    command = [
        sys.executable,
        "-I",
        "-S",
        ROOT / "scripts/package",
        tmp_path_factory.mktemp("dist"),
    ]
    return zipfile.ZipFile(subprocess.check_output(command, text=True).strip())


@pytest.mark.slow
def test_alberta_from_the_installed_zip(archive, tmp_path):
    profile = Profile(tmp_path)
    archive.extractall(profile.plugins)
    profile.call("plugins", "enable", "netkrig")
    result = profile.run(
        "reducedrankkriging",
        NETWORK=reference.path("alberta/network.gpkg"),
        POINTS=reference.path("alberta/sites.gpkg"),
        FIELD="non_motorised",
        OUTPUT=tmp_path / "out.gpkg",
        REPORT=tmp_path / "report.html",
    )
    found = columns_of(result["OUTPUT"])
    assert len(set(found["source_fid"])) > 17_000
    assert np.isfinite(np.array(found["pred"], float)).all() and min(found["se"]) > 0
    assert result["CV_RMSPE"] <= 1.55 and 0.86 <= result["CV_COVERAGE"] <= 0.94
    assert "disconnected pieces" in (tmp_path / "report.html").read_text("utf-8")


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The files as they are now, committed."""
    folder = tmp_path_factory.mktemp("origin") / "netkrig"
    skipped = shutil.ignore_patterns(
        ".*", "__pycache__", "build", "dist", "demo-output", "*.egg-info"
    )
    shutil.copytree(ROOT, folder, ignore=skipped)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init", "-q"], ["add", "."], [*author, "commit", "-qm", "Test"]):
        subprocess.run(["git", *command], cwd=folder, check=True)
    return folder


@pytest.mark.slow
def test_the_main_job_from_a_clone_of_any_name(repository, tmp_path):
    profile = Profile(tmp_path)
    subprocess.run(["git", "clone", "-q", repository, profile.plugins / "my-checkout"], check=True)
    profile.call("plugins", "enable", "my-checkout")
    data = profile.run("exampledata", NETWORK=tmp_path / "a.gpkg", POINTS=tmp_path / "b.gpkg")
    inputs = {name: data[name] for name in ("NETWORK", "POINTS")}
    result = profile.run("networkkriging", FIELD="activity", OUTPUT=tmp_path / "c.gpkg", **inputs)
    assert result["CV_CORRELATION"] > 0.6


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_core_installs_with_pip(repository, tmp_path, source):
    pip, requirement = [sys.executable, "-m", "pip", "-q"], f"git+{repository.as_uri()}"
    if source == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "-w", tmp_path, repository], check=True)
        requirement = next(tmp_path.glob("*.whl"))
    subprocess.run(
        [*pip, "install", "--no-deps", "--target", tmp_path / "site", requirement], check=True
    )
    code = "\n".join(
        re.findall(
            r"```python\n(.*?)```", (ROOT / "docs/core-api.md").read_text("utf-8"), re.DOTALL
        )
    )
    code += "import sys; print(nk.__file__, 'qgis' in sys.modules)"
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path / "site", text=True
    )
    assert printed.endswith(f"{tmp_path}/site/netkrig_core/__init__.py False\n")
    assert (tmp_path / "site/netkrig_core/report/templates/page.html").exists()


def test_the_publishers_details_go_into_the_zip_or_are_asked_for(tmp_path):
    def packaged(*arguments):
        command = [sys.executable, ROOT / "scripts/package", tmp_path, *arguments]
        return subprocess.run(command, capture_output=True, text=True)

    assert "plugin repository" in packaged("--email", "a@example.org").stderr
    assert packaged("--tracker", "nowhere").returncode != 0
    links = {name: f"https://example.org/{name}" for name in ("repository", "tracker", "homepage")}
    done = packaged("--email=a@example.org", *(f"--{name}={url}" for name, url in links.items()))
    lines = zipfile.ZipFile(done.stdout.strip()).read("netkrig/metadata.txt").decode().splitlines()
    expected = {"email=a@example.org", *(f"{name}={url}" for name, url in links.items())}
    assert not done.stderr and expected | {"qgisMinimumVersion=3.22"} <= set(lines)


@pytest.mark.slow
def test_the_zip_keeps_the_plugin_repositorys_rules(archive, tmp_path):
    names = archive.namelist()
    assert {name.split("/")[0] for name in names} == {"netkrig"} and "netkrig/LICENSE" in names
    assert {os.path.splitext(name)[1] for name in names} <= {
        "",
        ".py",
        ".txt",
        ".md",
        ".svg",
        ".png",
        ".html",
        ".css",
        ".model3",
    }
    assert os.path.getsize(archive.filename) < 25e6 and b"supportsQt6" not in archive.read(
        "netkrig/metadata.txt"
    )
    archive.extractall(tmp_path)
    scan = subprocess.run(
        [sys.executable, "-m", "bandit", "-q", "-r", tmp_path], capture_output=True, text=True
    )
    assert scan.returncode == 0, scan.stdout


@pytest.mark.slow
def test_the_demo_leaves_its_three_files(tmp_path):
    subprocess.run([ROOT / "scripts/demo", tmp_path], check=True, capture_output=True)
    assert {"demo.gpkg", "map.png", "report.html"} <= {file.name for file in tmp_path.iterdir()}
    assert (numbers(f"{tmp_path}/demo.gpkg|layername=prediction", "se") > 0).all()
    layer = opened(f"{tmp_path}/demo.gpkg|layername=prediction")
    assert layer.renderer().classAttribute() == "pred"
