"""Every likelihood, by the name that users and model files know it by."""

from __future__ import annotations

from ..support.errors import NetKrigError, require_choice
from .beta import Beta
from .binomial import Binomial
from .gamma import Gamma
from .likelihood import Likelihood
from .negative_binomial import NegativeBinomial
from .normal import SCALES, TRANSFORMS, Normal
from .poisson import Poisson

_FAMILIES = {f.name: f for f in (Binomial(), Poisson(), NegativeBinomial(), Gamma(), Beta())}
FAMILIES = ("gaussian", *_FAMILIES)


def likelihood_named(name: str, shift: float = 0.0) -> Likelihood:
    """Of a family, or of a transform."""
    require_choice("family or transform", name, (*_FAMILIES, *SCALES))
    return _FAMILIES.get(name) or Normal(name, shift)


def likelihood_of(family: str, transform: str) -> Likelihood:
    """`auto` starts on the plain scale."""
    require_choice("family", family, FAMILIES)
    require_choice("transform", transform, TRANSFORMS)
    transform = "none" if transform == "auto" else transform
    if family != "gaussian" and transform != "none":
        raise NetKrigError(f"The {family} family has its own link. Leave the transform as none.")
    return _FAMILIES.get(family) or Normal(transform)
