"""The default model, `auto`: one sum of fields, whose priors let the useless ones fade away.

Its parts follow from what the data is, and never from how much of it there is.
"""

from __future__ import annotations

from collections.abc import Sequence

from ..covariance.component import Component, Components
from ..covariance.components.catchment import Catchment
from ..covariance.components.classes import Heading
from ..covariance.components.embedding import Embedding
from ..covariance.components.euclidean import Euclidean
from ..covariance.components.measures import Drainage, Measures
from ..covariance.components.reduced_rank import ReducedRank
from ..covariance.components.resistance import Resistance
from ..covariance.components.route import Route
from ..covariance.components.streams import TailDown, TailUp
from ..data.observations import Observations

_MAY_CHANGE = (Euclidean, Resistance, Route, TailUp)


def default_components(data: Observations, kernel: str = "exponential") -> Components:
    """Its fields in space. Those of classes, groups and places are added as for any model.

    The exponential `kernel` stands for the Matérn family, of which it is the base: the field is
    that rough unless the data says that it is smoother.
    """
    sites, flexible = data.sites, "matern" if kernel == "exponential" else kernel
    if not sites.has_places and sites.table is not None:
        return (Embedding(flexible),)
    if sites.table is not None:
        return Euclidean(flexible), ReducedRank(kernel)
    if sites.network is None:
        return (Euclidean(flexible, anisotropic=True),)
    if sites.network.are_streams:  # on a tree, `tail_down` is the exponential of resistance
        return Euclidean(flexible), TailUp(), TailDown(), Catchment(), Drainage()
    return Euclidean(flexible), Resistance(), Route(), Heading(), Measures()


def changing_components(components: Sequence[Component]) -> Components:
    """Those of its fields that also stand in its seasonal and changing patterns."""
    return tuple(part for part in components if isinstance(part, _MAY_CHANGE)) or tuple(components)
