"""No output may replace an input, or another output."""

from __future__ import annotations

import os
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from ....netkrig_core import NetKrigError
from ...files.datasets import contents_of
from ...files.destination import Destination
from ...layers.sources import Store, server_table, stores_of
from ...running.run import Run
from .destinations import server_uri

_FROM_FILES = ("source", "file", "extent", "raster", "vector", "multilayer")


def same_place(one: Path | str, other: Path | str) -> bool:
    """Whether two paths are the same file, or two names the same database.

    Paths are compared through links, and in any letter case, which Windows, macOS and shapefiles
    all ignore.
    """
    if isinstance(one, str) or isinstance(other, str):
        return one == other
    if os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other):
        return True
    first, second = (unicodedata.normalize("NFC", os.path.realpath(p)) for p in (one, other))
    return first.casefold() == second.casefold()


def require_apart(run: Run, destinations: Sequence[Destination]) -> None:
    """Raises `NetKrigError` if an output would overwrite an input or another output."""
    taken = [
        (definition.name(), store)
        for definition in run.algorithm.parameterDefinitions()
        if definition.type() in _FROM_FILES and run.has(definition.name())
        for store in stores_of(run, definition.name())
    ]
    for name, store in taken:
        for destination in destinations:
            _require_apart(destination, name, store, is_input=True)
    earlier: list[tuple[str, Store]] = []
    for destination in destinations:
        for name, store in earlier:
            _require_apart(destination, name, store, is_input=False)
        earlier += [(destination.name, store) for store in _replaced(destination)]


def _replaced(destination: Destination) -> list[Store]:
    if destination.is_on_server:
        return [server_table(destination.provider, server_uri(destination))]
    if destination.path is None:
        return []
    if destination.spares_the_rest:
        return [Store(destination.path, destination.table)]
    return [Store(part) for part in (destination.path, *destination.parts)]


def _require_apart(destination: Destination, name: str, store: Store, *, is_input: bool) -> None:
    for own in _replaced(destination):
        if not same_place(own.place, store.place):
            continue
        # To name an input's file is to ask for all of it, though only a table would be written.
        is_whole = not own.table or (is_input and _asks_for_the_file(destination))
        if is_whole or not (store.table or is_input):
            hint = ""
            if destination.driver == "GPKG":
                hint = ", or a new table in it with 'Save to GeoPackage'"
            raise NetKrigError(
                f"{destination.name} would overwrite '{store.place}', which is also {name}. "
                f"Choose a new file{hint}."
            )
        in_use = [store.table] if store.table else contents_of(store.place).tables
        if own.table.casefold() in map(str.casefold, in_use) or store.queries(own.table):
            raise NetKrigError(
                f"{destination.name} would overwrite the table '{own.table}' in '{store.place}', "
                f"which {'is also' if store.table else 'may be part of'} {name}. Choose a new "
                "name for the table."
            )


def _asks_for_the_file(destination: Destination) -> bool:
    return destination.path is not None and not destination.names_table
