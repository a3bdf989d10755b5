"""Kriging models of formats 2 to 6."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...covariance.components.measures import Measures

SAMPLED_MEASURES = "sampled_measures"


def migrated(content: Mapping[str, Any]) -> dict[str, Any]:
    """As format 7. Such a model has the network's measures of its day. Even if `auto` chose it,
    it is restrained far from the data, as a named model is.
    """
    components = [
        {**record, "name": SAMPLED_MEASURES} if record["name"] == Measures.name else record
        for record in content["components"]
    ]
    return {**content, "components": components, "is_default": False, "amplitude": None}
