"""The Python libraries that NetKrig needs, and how to get them on each kind of installation.

This imports none of them itself, so it works where they are missing.
"""

from __future__ import annotations

import os
import re
import sys
import warnings
from importlib import import_module

# Each one's oldest version is that of QGIS's macOS bundle up to 3.40.
OLDEST = {
    "numpy": "1.20",
    "scipy": "1.5",
    "shapely": "1.7",
    "pyproj": "2.6",
    "matplotlib": "3.3",
    "jinja2": "2.11",
}
ESSENTIAL = ("numpy", "scipy")
_FIRST_USED = {"scipy": "scipy.linalg", "shapely": "shapely.wkb", "matplotlib": "matplotlib.figure"}


def shortfall(subject: str, *names: str) -> str:
    """What `subject` lacks of these libraries, and what to do. Empty if it lacks nothing."""
    faults = {name: fault for name in names if (fault := _fault(name))}
    if not faults:
        return ""
    wanted = " and ".join(f"{name} {OLDEST[name]} or later ({why})" for name, why in faults.items())
    noun = "library" if len(faults) == 1 else "libraries"
    return f"{subject} needs the Python {noun} {wanted}. {_advice(list(faults))}"


def installation() -> str:
    """`flatpak`, `conda`, `osgeo4w`, `macos`, `apt` or `other`."""
    if "FLATPAK_ID" in os.environ or os.path.exists("/.flatpak-info"):
        return "flatpak"
    if os.path.isdir(os.path.join(sys.prefix, "conda-meta")):
        return "conda"
    by_system = {"win32": "osgeo4w", "darwin": "macos"}
    return by_system.get(sys.platform, "apt" if os.path.exists("/etc/debian_version") else "other")


def _fault(name: str) -> str:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # such as pyproj's, of a database that is not used
            version = str(getattr(import_module(name), "__version__", OLDEST[name]))
            if _numbers(version) < _numbers(OLDEST[name]):
                return f"this is {version}"
            import_module(_FIRST_USED.get(name, name))
    except Exception as error:  # a library built for another numpy can raise anything
        is_absent = isinstance(error, ModuleNotFoundError) and error.name == name
        cause = str(error).strip().partition("\n")[0]
        return "it is not installed" if is_absent else f"it does not load: {cause}"
    return ""


def _numbers(version: str) -> list[int]:
    return [int(part) for part in re.findall(r"\d+", version)[:2]]


def _advice(names: list[str]) -> str:
    plain, packages = " ".join(names), " ".join(f"python3-{name}" for name in names)
    steps = {
        "osgeo4w": (
            "Run OSGeo4W Setup from the Start menu, choose Advanced Install, and tick "
            f"{packages}. The standalone QGIS installer carries all that NetKrig needs."
        ),
        "macos": (
            "The official QGIS app carries all that NetKrig needs: install its latest release. "
            f"If QGIS came from MacPorts or Homebrew, add {plain} to the Python that it uses."
        ),
        "flatpak": (
            "In a terminal, run: flatpak run --command=pip3 "
            f"{os.environ.get('FLATPAK_ID', 'org.qgis.qgis')} install --user --upgrade {plain}."
        ),
        "conda": f"In QGIS's environment, run: conda install -c conda-forge {plain}.",
        "apt": (
            f"Install {packages} with apt, and remove any copy that pip has put in your home "
            f"folder. In a terminal, run: sudo apt install {packages}."
        ),
        "other": f"Install {plain} for QGIS's Python with your system's package manager.",
    }
    return f"{steps[installation()]} Then restart QGIS."
