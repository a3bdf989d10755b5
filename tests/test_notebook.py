"""GeoPandas and QGIS each set up GDAL and PROJ their own way, so they get a process each."""

import os
import subprocess
import sys

from support.reference import ROOT


def test_the_core_with_geopandas():
    options = ["-p", "no:pytest_qgis", "-o", "addopts=--import-mode=importlib"]
    command = [sys.executable, "-m", "pytest", *options, "tests/notebook/test_frames.py"]
    # Debian's pyproj looks for its database under the prefix, which in a venv is the venv's.
    environment = {"PROJ_DATA": f"{sys.base_prefix}/share/proj", **os.environ}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
