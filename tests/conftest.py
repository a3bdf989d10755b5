import os

import pytest
from hypothesis import settings

from support import narrow_integers

settings.register_profile(
    "netkrig", derandomize=True, deadline=None, max_examples=40, database=None
)
settings.load_profile("netkrig")

collect_ignore = ["notebook"]  # test_notebook.py runs it, in a process of its own

if os.environ.get("NETKRIG_NARROW_INTEGERS"):
    narrow_integers.install()


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="run the tests that are marked slow too")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """A choice by `-m` is taken as it is."""
    if config.getoption("--all") or config.getoption("markexpr"):
        return
    config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
    items[:] = [item for item in items if not item.get_closest_marker("slow")]
