"""Every component, by the name that users and model files know it by."""

from __future__ import annotations

from .component import Component
from .euclidean import Euclidean
from .reduced_rank import ReducedRank

COMPONENTS: dict[str, type[Component]] = {kind.name: kind for kind in (ReducedRank, Euclidean)}
