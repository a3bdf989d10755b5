"""The core offers the algorithms no name that they do not use."""

import ast

from support.reference import ROOT


def nodes(folder):
    return [
        node for file in folder.rglob("*.py") for node in ast.walk(ast.parse(file.read_bytes()))
    ]


def imported(found):
    return {(n.module, own.name) for n in found if isinstance(n, ast.ImportFrom) for own in n.names}


def test_every_name_in_the_toolkit_is_used():
    offered = {name for _, name in imported(nodes(ROOT / "netkrig_core/api/toolkit"))}
    used = {
        name for module, name in imported(nodes(ROOT / "algorithms")) if "toolkit" in (module or "")
    }
    used |= {n.attr for n in nodes(ROOT / "netkrig_core/api") if isinstance(n, ast.Attribute)}
    assert offered and offered - used == set()
