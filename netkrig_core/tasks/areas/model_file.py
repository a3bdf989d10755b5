"""The saved form of a graph covariance model."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...data.placing.locating import locate
from ...storage import schema
from ...storage.envelope import BAD_CONTENT, damaged, write_envelope
from ...support.arrays import Floats
from ...support.notes import Note, warning
from .graph import area_graph
from .model import SETS, UNNAMED, AreaModel
from .study import AreaStudy
from .summary import Estimate

KIND = "graph_covariance"


def save_area_model(
    study: AreaStudy, path: str | os.PathLike[str], about: Mapping[str, Any]
) -> None:
    """Writes a study's model to a file. `about` is stored as it is."""
    graph, summary, model = study.graph, study.summary, study.model
    sets = {name: getattr(model, name).tolist() for name in SETS}
    sets["weights"] = [[float(f"{weight:.7g}") for weight in row] for row in sets["weights"]]
    content = {
        "about": dict(about),
        "areas": {"labels": graph.centres.labels.tolist(), "xy": graph.centres.xy.tolist()},
        "links": graph.links.tolist(),
        **schema.record_of(study.options, schema.AREA_OPTIONS),
        "estimation": study.budget.estimation,
        "weights": _record(summary.links.weight),
        "variances": {"names": ["sill", "nugget", "replicate"], **_record(summary.variances)},
        "coefficients": {"names": study.panel.trend.names, **_record(summary.coefficients)},
        "covariates": [{"name": n, "categories": c} for n, c in model.categories.items()],
        "spans": {name: span.tolist() for name, span in model.spans.items()},
        "sets": sets,
    }
    write_envelope(path, KIND, content)


def _record(estimate: Estimate) -> dict[str, list[float]]:
    return {
        key: own.tolist() for key, own in schema.record_of(estimate, schema.AREA_ESTIMATE).items()
    }


def area_model_from(content: Mapping[str, Any], path: str | os.PathLike[str]) -> AreaModel:
    """The model of areas in a file's `content`."""
    try:
        content = _migrated(content) if content["format_version"] == 1 else content
        centres = locate(content["areas"]["xy"], labels=content["areas"]["labels"])
        graph = area_graph(centres, np.array(content["links"]))
        sets: dict[str, Floats] = {name: np.array(content["sets"][name], float) for name in SETS}
        categories = {
            str(c["name"]): c["categories"] and tuple(map(str, c["categories"]))
            for c in content["covariates"]
        }
        terms = 1 + sum(len(names) - 1 if names else 1 for names in categories.values())
        for name, width in zip(SETS, (len(graph.links), 3, terms, len(graph))):
            is_sound = np.isfinite(sets[name]) & ((sets[name] > 0) | (name in SETS[2:]))
            if sets[name].shape != (len(sets["weights"]), width) or not is_sound.all():
                raise ValueError(f"its {name} are not sound")
        if graph.links.min() < 0 or graph.links.max() >= len(graph):
            raise ValueError("its links lead to no area")
        return AreaModel(
            graph,
            float(content["exponent"]),
            float(content["smoothness"]),
            categories,
            **sets,
            spans={n: np.array(s, float) for n, s in content.get("spans", {}).items()},
        )
    except BAD_CONTENT as error:
        raise damaged(path, f"its contents do not make a model ({error})") from error


def _migrated(content: Mapping[str, Any]) -> dict[str, Any]:
    """Format 1 has one set of hyperparameters, and names categories only in its coefficients."""
    categories: dict[str, Any] = {}
    for term in content["coefficients"]["names"][1:]:
        name, is_category, category = term.partition(" = ")
        categories[name] = [*categories.get(name, [UNNAMED]), category] if is_category else None
    sets = {name: [content[name]["value"]] for name in SETS[:3]}
    return {
        **content,
        "covariates": [{"name": name, "categories": c} for name, c in categories.items()],
        "sets": {**sets, "levels": [[0.0] * len(content["areas"]["labels"])]},
    }


def age_notes(content: Mapping[str, Any]) -> list[Note]:
    """A warning if the file is of the first format, whose errors were too small."""
    if content["format_version"] > 1:
        return []
    text = (
        "This model is from NetKrig 0.1.0, and its errors do not allow for the uncertainty of its "
        "parameters."
    )
    if content.get("estimation") == "map":
        text += " Its nugget may be far too small."
    return [warning(f"{text} Fit it again.")]
