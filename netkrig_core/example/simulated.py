"""Made-up data: a network with measurements, and districts and incidents to go with it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.distances import distance_matrix
from ..data.placing.pieces import cut_pieces
from ..network.joining.build import build_network
from ..support.arrays import Floats
from .districts import districts, monthly_values
from .river import river
from .shapes import Columns, Survey
from .town import town
from .valley import valley

EPSG = 32633
SURVEYS = {"trails": valley, "streets": town, "river": river}
_EVENTS = 300


@dataclass(frozen=True, eq=False)
class Example:
    """Shapes as coordinate arrays, each with its columns of attributes."""

    lines: list[Floats]
    line_columns: Columns
    points: Floats
    point_columns: Columns
    areas: list[Floats]
    area_columns: Columns
    events: Floats
    event_columns: Columns


def example_data(seed: int = 0, name: str = "trails") -> Example:
    """The made-up survey of this `name`, with districts and incidents on the same ground."""
    rng = np.random.default_rng(seed)
    survey = SURVEYS[name](rng)
    areas = districts(survey.size, rng)
    area_columns = monthly_values(survey.size, areas, rng)
    events, event_columns = _incidents(survey, rng)
    return Example(
        lines=survey.lines,
        line_columns=survey.line_columns,
        points=survey.points,
        point_columns=survey.point_columns,
        areas=areas,
        area_columns=area_columns,
        events=events,
        event_columns=event_columns,
    )


def _incidents(survey: Survey, rng: np.random.Generator) -> tuple[Floats, Columns]:
    """More on busy lines, and many more about three places."""
    network = build_network(survey.lines)
    pieces = cut_pieces(network, 10)
    rate = np.where(survey.is_busy[pieces.lines.feature], 2.0, 1.0)
    centres = pieces.sites.take(rng.choice(len(rate), 3, p=rate / rate.sum()))
    rate *= 1 + 12 * np.exp(
        -((distance_matrix(centres, pieces.sites) / (survey.size[0] / 40)) ** 2)
    ).sum(axis=0)
    xy = pieces.sites.xy[rng.choice(len(rate), _EVENTS, p=rate / rate.sum())]
    return xy + rng.normal(scale=3, size=xy.shape), {
        "people": (1 + rng.poisson(0.4, _EVENTS)).tolist()
    }
