"""The level of an interval."""

from __future__ import annotations

from scipy.special import ndtri

from .errors import NetKrigError


def require_level(level: float) -> None:
    """Refuses a level that is not between 0 and 1."""
    if not 0 < level < 1:
        raise NetKrigError(
            f"The interval level must lie between 0 and 1, such as 0.9, not {level}."
        )


def half_width(level: float) -> float:
    """Of a normal interval, in standard errors."""
    require_level(level)
    return float(ndtri(0.5 + level / 2))
