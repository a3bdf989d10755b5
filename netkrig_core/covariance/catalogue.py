"""Every component, by the name that users and model files know it by."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

from .component import Component
from .components.barriers import Barriers
from .components.basis import Basis
from .components.catchment import Catchment
from .components.classes import ClassField, ClassLevel, Heading
from .components.embedding import Embedding
from .components.euclidean import Euclidean
from .components.group import Group
from .components.in_time import (
    Changing,
    CommonAutoregression,
    Drift,
    Drifting,
    Level,
    Occasion,
    Season,
    Seasonal,
)
from .components.measures import Drainage, Measures
from .components.norm import Norm
from .components.place import Place
from .components.predictive_process import OnKnots
from .components.reduced_rank import ReducedRank
from .components.resistance import Resistance
from .components.route import Route
from .components.streams import TailDown, TailUp
from .components.whittle_matern import WhittleMatern1, WhittleMatern2

SPATIAL: dict[str, type[Component]] = {
    kind.name: kind
    for kind in (
        WhittleMatern1,
        WhittleMatern2,
        ReducedRank,
        Resistance,
        TailUp,
        TailDown,
        Euclidean,
        Norm,
        Embedding,
        Route,
    )
}
COMPONENTS: dict[str, type[Component]] = {
    **SPATIAL,
    **{
        k.name: k
        for k in (
            Barriers,
            Basis,
            Group,
            Place,
            ClassLevel,
            ClassField,
            Heading,
            Measures,
            Drainage,
            Catchment,
            Level,
            Occasion,
            CommonAutoregression,
            Drift,
        )
    },
    "on_knots": OnKnots,
    "season": Season,
    "seasonal": Seasonal,
    "drifting": Drifting,
    "changing": Changing,
}


def component_named(name: str, **options: Any) -> Component:
    """With those of the options that it has."""
    kind: Any = SPATIAL[name]
    return kind(**{f.name: options[f.name] for f in fields(kind) if f.name in options})
