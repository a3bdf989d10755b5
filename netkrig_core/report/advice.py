"""Which NetKrig model to use in place of a kernel of this distance."""

from __future__ import annotations

from ..network.distances import Metric
from ..network.sites import Sites
from .page import Callout, Section


def what_to_use(metric: Metric, sites: Sites) -> Section:
    if not metric.is_along_lines:
        text = "Reduced-rank kriging with 'Add a straight-line component' is valid for any sites."
    elif sites.table is not None:
        text = "Use Reduced-rank kriging with this table. It is valid for any distances."
    else:
        text = "Use Reduced-rank kriging on these lines. It is valid on any network."
    return Section("What to use", [Callout(text, "good")])
