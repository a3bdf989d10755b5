"""The saved form of a graph covariance model."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..storage.envelope import write_envelope
from ..support.arrays import Floats
from .study import AreaStudy
from .summary import Estimate

KIND = "graph_covariance"


def save_area_model(
    study: AreaStudy, path: str | os.PathLike[str], about: Mapping[str, Any]
) -> None:
    graph, summary = study.graph, study.summary
    content = {
        "about": dict(about),
        "areas": {"labels": graph.centres.labels.tolist(), "xy": graph.centres.xy.tolist()},
        "links": graph.links.tolist(),
        **vars(study.options),
        "estimation": study.budget.estimation,
        "weights": _record(summary.weight),
        "variances": {"names": ["sill", "nugget", "replicate"], **_record(summary.variances)},
        "coefficients": {"names": study.panel.trend.names, **_record(summary.coefficients)},
    }
    write_envelope(path, KIND, content)


def _record(estimate: Estimate) -> dict[str, list[float | None]]:
    def listed(values: Floats) -> list[float | None]:
        return np.ma.masked_invalid(values).tolist()

    return {name: listed(values) for name, values in vars(estimate).items()}
