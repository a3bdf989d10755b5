"""What scipy 1.5, in QGIS's macOS bundle, lacks or keeps elsewhere."""

from __future__ import annotations

try:
    from scipy.spatial import QhullError
except ImportError:
    from scipy.spatial.qhull import QhullError

__all__ = ["QhullError"]
