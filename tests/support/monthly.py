"""Two years of monthly values on a lattice, as inputs of the algorithms."""

from datetime import date

import numpy as np
from qgis.PyQt.QtCore import QDate

from support.layers import line_layer, point_layer, run
from support.networks import lattice

PLACES, MONTHS = 10, [date(2012 + n // 12, n % 12 + 1, 1) for n in range(24)]
LINES = lattice(4, 200.0)
XY = np.array([(200 * (n % 4), 35 + 53 * n) for n in range(PLACES)], float)


def records():
    """Each row's place, month and value, with holes."""
    random = np.random.default_rng(0)
    month, place = np.nonzero(random.random((len(MONTHS), PLACES)) < 0.85)
    value = (
        10
        + 5 * np.sin(month * np.pi / 6)
        + 0.1 * month
        + XY[place, 0] / 300
        + random.normal(0, 0.3, len(month))
    )
    return place, month, value.round(3)


PLACE, MONTH, VALUE = records()


def points(when=None, rows=..., **columns):
    when = [str(MONTHS[n]) for n in MONTH[rows]] if when is None else when
    columns = {"id": PLACE[rows].tolist(), "when": when, "value": VALUE[rows], **columns}
    return point_layer(XY[PLACE[rows]], **columns)


def inputs(**changes):
    given = {
        "NETWORK": line_layer(LINES),
        "POINTS": points(),
        "FIELD": "value",
        "TIME_FIELD": "when",
    }
    return {**given, "COVARIANCE": ["resistance"], "SPACING": 200, **changes}


def krige(**changes):
    return run("networkkriging", **inputs(**changes))


def times_in(layer, field="time"):
    cells = [feature[field] for feature in layer.getFeatures()]
    return [cell.toPyDate() if isinstance(cell, QDate) else cell for cell in cells]
