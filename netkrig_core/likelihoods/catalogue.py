"""Every likelihood, by the name that users and model files know it by."""

from __future__ import annotations

from ..support.errors import NetKrigError, require_choice
from .beta import Beta
from .binomial import Binomial
from .gamma import Gamma
from .likelihood import Likelihood
from .negative_binomial import NegativeBinomial
from .normal import Normal
from .poisson import Poisson

_FAMILIES = {f.name: f for f in (Binomial(), Poisson(), NegativeBinomial(), Gamma(), Beta())}
FAMILIES = ("gaussian", *_FAMILIES)


def likelihood_named(name: str) -> Likelihood:
    """Of a family, or of a transform."""
    return _FAMILIES.get(name) or Normal(name)


def likelihood_of(family: str, transform: str) -> Likelihood:
    require_choice("family", family, FAMILIES)
    if family != "gaussian" and transform != "none":
        raise NetKrigError(f"The {family} family has its own link. Leave the transform as none.")
    return _FAMILIES.get(family) or Normal(transform)
