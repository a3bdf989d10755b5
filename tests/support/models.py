"""QGIS models, built as the model designer builds them."""

from qgis.core import (
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelOutput,
    QgsProcessingModelParameter,
)
from qgis.core import (
    QgsProcessingModelChildParameterSource as Source,
)
from qgis.PyQt.QtCore import QPointF

given, earlier = Source.fromModelParameter, Source.fromChildOutput


def model_with(name, *inputs):
    model = QgsProcessingModelAlgorithm(name, "NetKrig examples")
    for column, definition in enumerate(inputs):
        component = QgsProcessingModelParameter(definition.name())
        component.setPosition(QPointF(130 + 240 * column, 60))
        model.addModelParameter(definition, component)
    return model


def add_step(model, step, algorithm, outputs=None, **parameters):
    child, row = (
        QgsProcessingModelChildAlgorithm(f"netkrig:{algorithm}"),
        len(model.childAlgorithms()),
    )
    child.setChildId(step)
    child.setDescription(step)
    child.setPosition(QPointF(250 + 120 * row, 190 + 150 * row))
    for name, value in parameters.items():
        child.addParameterSources(
            name, [value if isinstance(value, Source) else Source.fromStaticValue(value)]
        )
    final = {}
    for index, (title, name) in enumerate((outputs or {}).items()):
        final[title] = output = QgsProcessingModelOutput(title, title)
        output.setChildId(step)
        output.setChildOutputName(name)
        output.setPosition(child.position() + QPointF(300 + 220 * index, 55))
    child.setModelOutputs(final)
    model.addChildAlgorithm(child)
    model.updateDestinationParameters()
