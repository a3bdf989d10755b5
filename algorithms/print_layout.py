"""The algorithm that lays a result out for print."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProject, QgsVectorLayer

from ..netkrig_core import NetKrigError
from ..netkrig_core.api.toolkit.messages import Note
from .parameters import definitions as define
from .running.run import Run
from .shared.base import Algorithm
from .writing.looks.layouts import export_layout, map_layout, result_field


class PrintLayout(Algorithm):
    """Lays a map out for print, with a legend, a scale bar and an inset of its uncertainty.

    Choose the result of a kriging run or an event rate. It is shown in its present style. The
    layout is added to the project, under Project > Layouts, where all of it can be changed.
    """

    ID = "printlayout"
    TITLE = "Print a map"
    GROUP = "map"
    TAGS = "print,layout,map,legend,scale bar,inset,uncertainty,PDF,PNG,export"

    def definitions(self) -> Iterable[Any]:
        result = define.whole_layer(
            "RESULT", "Map to print", "A result that has the fields pred and se."
        )
        return [
            define.opening_on(result, "map"),
            define.whole_layer(
                "OVERLAY",
                "Layer to draw on top",
                "Such as the measured points, or the hot stretches, in its own style.",
                optional=True,
            ),
            define.text("TITLE", "Title", "The default is the layer's name."),
            define.text(
                "OCCASION",
                "Time or replicate to show",
                "As its field has it, or the start of that, such as 2024-07. It is shown in "
                "classes of its own. The default is the first.",
            ),
            define.file_output(
                "PAGE",
                "Printed page",
                "A4, as PDF, or as PNG at 300 dots per inch.",
                "PDF files (*.pdf);;PNG files (*.png)",
            ),
            define.text_output("LAYOUT", "Name of the layout"),
        ]

    def flags(self) -> Any:
        return super().flags() | QgsProcessingAlgorithm.Flag.FlagNoThreading

    def execute(self, run: Run) -> None:
        layer, overlay = _styled(run, "RESULT"), _styled(run, "OVERLAY")
        if layer is None or not layer.isSpatial() or not layer.featureCount():
            raise NetKrigError("RESULT is no map: choose a layer with features and geometry.")
        if not (result_field(layer, "pred") and result_field(layer, "se")):
            raise NetKrigError(
                f"The layer '{layer.name()}' lacks the fields pred and se. Choose the result of a "
                "kriging run or an event rate."
            )
        project = run.context.project() or QgsProject.instance()
        if overlay is not None and not overlay.isSpatial():
            raise NetKrigError(
                f"The table '{overlay.name()}' has no geometry to draw. For the measured points, "
                "choose the kriging run's Cross-validation layer."
            )
        title = run.text("TITLE") or re.sub(r" \(\d+\)$", "", layer.name())
        layout = map_layout(project, layer, overlay, title, run.text("OCCASION").strip())
        if run.path("PAGE"):
            export_layout(layout, run.path("PAGE"))
        run.results["LAYOUT"] = None
        if all(
            project.mapLayer(own.id()) is not None for own in (layer, overlay) if own is not None
        ):
            run.results["LAYOUT"] = name = layout.name()
            project.layoutManager().addLayout(layout)
            run.tell([Note(f"The layout '{name}' is under Project > Layouts.")])
        else:
            run.tell([Note("The layout is not kept, since its layers are not in the project.")])


def _styled(run: Run, name: str) -> QgsVectorLayer | None:
    """Processing opens a file without its style."""
    layer = run.read("VectorLayer", name)
    is_opened = layer is not None and layer.project() is None
    if is_opened and isinstance(run.parameters.get(name), str) and layer.providerType() != "memory":
        layer.loadDefaultStyle()
    return layer
