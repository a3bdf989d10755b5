"""Reading a table that a user supplies, as rows with the header first."""

from __future__ import annotations

from collections.abc import Sequence

from qgis.core import QgsProcessingFeatureSourceDefinition

from ...netkrig_core.api.toolkit.cells import header_and_body, read_rows
from ..layers.layer import Layer
from ..layers.sources import TEXT_FILES, source_file
from ..layers.values import new_field, plain
from ..running.run import Run


def table_rows(run: Run, parameter: str) -> tuple[str, Sequence[Sequence[object]]]:
    """Reads a table input, and returns its name and its rows, with the header first.

    Whole text files are read by NetKrig, since QGIS misreads title rows and most encodings.
    """
    path = source_file(run, parameter)
    if path is not None and is_text_file(run, parameter):
        run.layer_names.append(path.name)
        return path.name, read_rows(path)
    layer = Layer(run, parameter)
    return layer.name, [
        layer.fields.names(),
        *([plain(cell) for cell in row] for row in layer.rows),
    ]


def text_table(run: Run, parameter: str) -> Layer:
    """Reads a text file, such as a CSV file, as a `Layer` of text fields with no geometry."""
    name, rows = table_rows(run, parameter)
    header, body = header_and_body(rows, f"The table '{name}'", 2)
    cells = [(*row[: len(header)], *[None] * (len(header) - len(row))) for row in body]
    return Layer.of_table(name, [new_field(text, "O") for text in header], cells)


def is_text_file(run: Run, parameter: str) -> bool:
    """Whether an input is a whole text file, with no selection, filter or unsaved edits."""
    path = source_file(run, parameter)
    return path is not None and path.suffix.lower() in TEXT_FILES and _is_whole(run, parameter)


def _is_whole(run: Run, parameter: str) -> bool:
    value = run.parameters[parameter]
    if isinstance(value, QgsProcessingFeatureSourceDefinition) and (
        value.selectedFeaturesOnly
        or value.featureLimit >= 0
        or getattr(value, "filterExpression", "")
    ):
        return False
    layer = run.read("VectorLayer", parameter)
    return layer is None or not (layer.subsetString() or layer.isModified())
