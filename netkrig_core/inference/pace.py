"""Rough seconds for the steps of a run. They only pace the progress bar."""

from __future__ import annotations

from ..data.observations import Observations
from ..solvers.policy import MOST_DENSE, QUICKLY_DENSE, WORTH_A_MATRIX, Form
from .integration import POINTS
from .model import Model


def seconds_to_measure(data: Observations) -> float:
    """The network's measures, which only the default model for roads needs."""
    network = data.sites.network
    if network is None or network.are_streams or network.is_measured:
        return 0.0
    return min(1e-4 * len(network.ends), 1 + 3e-5 * len(network.ends))


def seconds_for_auto(data: Observations) -> float:
    """The search on the pilot, and a solver of all the rows for each design point."""
    count = len(data.spots)
    seconds = 0.3 + 2.5e-6 * min(count, QUICKLY_DENSE) ** 2 + 3e-4 * POINTS * count
    return _slowness(data) * seconds


def seconds_to_fit(data: Observations) -> float:
    """One named model."""
    edges = len(data.sites.network.ends) if data.sites.network else 0
    return _slowness(data) * (0.2 + 3e-5 * edges + 1e-4 * len(data))


def seconds_to_predict(data: Observations, targets: int, *, is_dense: bool) -> float:
    """At one set of hyperparameters."""
    return targets * (3e-8 * len(data.spots) if is_dense else 1e-5)


def seconds_for_map(model: Model, targets: int) -> float:
    """For a fitted model's predictions at so many targets."""
    is_dense = model.at_mode.plan.form is Form.DENSE
    seconds = seconds_to_predict(model.data, targets, is_dense=is_dense)
    if model.averaging is None:
        return seconds
    return len(model.averaging.hyperparameters) * (seconds + 4e-10 * model.at_mode.work)


def seconds_for_default_map(data: Observations, targets: int) -> tuple[float, float]:
    """To fit the default model, and to predict with it at so many targets."""
    solving = seconds_to_predict(data, targets, is_dense=len(data.spots) <= WORTH_A_MATRIX)
    return seconds_to_measure(data) + seconds_for_auto(data), POINTS * solving


def seconds_for_raster(data: Observations, cells: int) -> float:
    """For a model in the plane."""
    return seconds_to_predict(data, cells, is_dense=len(data.spots) <= MOST_DENSE)


def _slowness(data: Observations) -> float:
    return 2.5 if len(data.indirect) else 1.0
