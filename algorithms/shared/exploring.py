"""What the validity check and the variogram share: a distance, and kernels to try on it."""

from __future__ import annotations

from ...netkrig_core import NetKrigError
from ...netkrig_core.api.toolkit.exploring import LARGEST_SAMPLE, Candidate, shapes_from
from ...netkrig_core.api.toolkit.messages import warning
from ...netkrig_core.api.toolkit.places import Metric
from ..parameters import definitions as define
from ..parameters.definitions import Definition
from ..parameters.options import KERNELS
from ..parameters.translation import tr
from ..reading.places import Placer
from ..running.run import Run


def kernels() -> Definition:
    """Defines KERNELS, the list of kernels to try."""
    return define.choice("KERNELS", "Kernels", "The kernels to try.", KERNELS, list(KERNELS))


def shapes() -> Definition:
    """Defines FIXED, which here holds the kernels' shape parameters: smoothness and power."""
    return define.text(
        "FIXED",
        "Parameters to hold fixed",
        "The shapes of the matern and powered_exponential kernels. The default is "
        "smoothness=1.5; power=1.5.",
    )


def sample(usual: int) -> Definition:
    """Defines SAMPLE, the most points that repeated checks use. `usual` is its default."""
    return define.number(
        "SAMPLE",
        "Most points for repeated checks",
        "Checks that are made many times over use a random sample if there are more points than "
        "this. A pass on a sample is no proof. The time grows with its cube.",
        usual,
        least=10,
        most=LARGEST_SAMPLE,
        whole=True,
    )


def read_kernels(run: Run) -> list[Candidate]:
    """Reads the kernels to try, each with the shape parameters given in FIXED."""
    if not run.choices("KERNELS"):
        raise NetKrigError("Choose at least one kernel.")
    given = shapes_from(run.text("FIXED"))
    return [Candidate(name, shapes=given) for name in run.choices("KERNELS")]


def read_distance(run: Run) -> tuple[Placer, Metric]:
    """Reads the kind of distance, and makes a `Placer` with any lines or table that it needs.

    With neither, the straight line is used in place of the shortest way, with a warning.
    """
    metric = Metric(run.choice("METRIC"), run.number("NORM"))
    places = Placer(run, run.step(tr("Reading"), 0.0, 0.1), along_lines=metric.is_along_lines)
    if places.on is None and metric.name == "shortest":
        run.tell([warning("No lines or distance table were given, so distances are straight.")])
        return places, Metric("euclidean")
    if metric.is_along_lines:
        places.require_distances()
    return places, metric
