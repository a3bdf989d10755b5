"""What scipy 1.5, in QGIS's macOS bundle, lacks or keeps elsewhere."""

from __future__ import annotations

import numpy as np

from .arrays import Floats

try:
    from scipy.spatial import QhullError
except ImportError:
    from scipy.spatial.qhull import QhullError

__all__ = ["QhullError", "log_expit"]


def log_expit(values: Floats) -> Floats:
    """The logarithm of the logistic function, without overflow."""
    return -np.logaddexp(0.0, -values)
