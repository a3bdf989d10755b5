"""Hyperparameters held fixed by the user: `euclidean.range=50.89; nugget=0.5`."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, Union

import numpy as np

from ..covariance.component import Component
from ..data.trend import Columns, has_value
from ..support.errors import NetKrigError, require_choice
from ..support.numbers import read_numbers

Fixed = Union[str, Mapping[str, Union[float, str]], None]
_OF_ANY_MODEL = {"nugget", "dispersion"}  # which a covariate of that name does not hide


def parse_fixed(fixed: Fixed) -> dict[str, float | str]:
    """What is to be held, by name, from a mapping or from text such as `nugget=0.5; x.range=9`."""
    if not isinstance(fixed, str):
        return dict(fixed or {})
    hyperparameters: dict[str, float | str] = {}
    for entry in filter(str.strip, re.split(r"[;\n]", fixed)):
        name, _, value = (part.strip().lower() for part in entry.partition("="))
        if not name or not value or "=" in value:
            raise NetKrigError(
                f"Cannot read the fixed parameter '{entry.strip()}'. Write name=value, with "
                "semicolons between parameters, as in 'reduced_rank.range=5000; nugget=0.5'."
            )
        if name in hyperparameters:
            raise NetKrigError(f"The fixed parameter '{name}' is given twice.")
        hyperparameters[name] = value
    return hyperparameters


def without_covariates(fixed: Fixed, covariates: Collection[str]) -> dict[str, float | str]:
    """What is to be held, other than the values of covariates."""
    names = {name.lower() for name in covariates} - _OF_ANY_MODEL
    return {name: value for name, value in parse_fixed(fixed).items() if name.lower() not in names}


def held_covariates(fixed: Fixed, covariates: Columns) -> dict[str, float | str]:
    """The values that covariates are to be held at for every target, as in `gear=net`."""
    given = {name.lower(): value for name, value in parse_fixed(fixed).items()}
    held: dict[str, float | str] = {}
    for name, column in covariates.items():
        if name.lower() not in given or name.lower() in _OF_ANY_MODEL:
            continue
        value = given[name.lower()]
        if column.dtype == object:
            levels = {level.lower(): level for level in np.unique(column[has_value(column)])}
            require_choice(f"category of '{name}'", str(value).lower(), tuple(levels))
            held[name] = levels[str(value).lower()]
        else:
            held[name] = _number(f"The fixed value of '{name}'", value, -1e100, 1e100)
    return held


def apply_choices(
    components: Sequence[Component], hyperparameters: Mapping[str, float | str]
) -> tuple[list[Component], dict[str, float | str]]:
    """Sets the components' named options, such as kernels; returns the remaining values."""
    remaining = dict(hyperparameters)
    chosen = []
    for component in components:
        options: Any = component
        for option in fields(options):
            name = f"{component.name}.{option.name}"
            if name in remaining:
                options = replace(
                    options, **{option.name: _option(name, remaining.pop(name), option.default)}
                )
        chosen.append(options)
    return chosen, remaining


def _option(name: str, value: float | str, default: object) -> object:
    """Of the default's type; an option with no default is a count."""
    if isinstance(default, str):
        return str(value)
    if isinstance(default, bool):
        require_choice(f"value for '{name}'", str(value).lower(), ("true", "false", "1", "0"))
        return str(value).lower() in ("true", "1")
    return int(_number(f"The fixed parameter '{name}'", value, 1, 3000))


def fixed_numbers(
    hyperparameters: Mapping[str, float | str], valid: Mapping[str, tuple[float, float]]
) -> dict[str, float]:
    """Checks each hyperparameter against the names and limits of the model's parameters."""
    numbers = {}
    for name, value in hyperparameters.items():
        if name not in valid:
            raise NetKrigError(
                f"This model has no parameter '{name}' to fix. Its numbers are {', '.join(valid)}; "
                "a kernel is set as in 'euclidean.kernel=spherical'."
            )
        numbers[name] = _number(f"The fixed parameter '{name}'", value, *valid[name])
    return numbers


def _number(where: str, value: float | str, low: float, high: float) -> float:
    number = float(read_numbers([value], lambda _: where)[0])
    if not low <= number <= high:
        span = "above zero" if 0 < low < 1e-50 else f"of at least {low:g}"
        span += f" and at most {high:g}" if high < 1e50 or number > high else ""
        raise NetKrigError(f"{where} must be a number {span}, not '{value}'.")
    return number
