"""The algorithm that checks whether a kernel or a matrix is positive definite, and so valid."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import eigvalsh

from ..netkrig_core import NetKrigError
from ..netkrig_core.api.toolkit.exploring import (
    USUAL_SAMPLE,
    Candidate,
    Check,
    Verdict,
    check_validity,
)
from ..netkrig_core.api.toolkit.looks import DIVERGING, GREY, ORANGE
from ..netkrig_core.api.toolkit.messages import figure, listing, warning
from ..netkrig_core.api.toolkit.places import Metric, sites_of_table
from .parameters import common, options
from .parameters import definitions as define
from .parameters.translation import tr
from .reading.places import Placer
from .reading.points import PointInput
from .reading.wanted.read_targets import check_against
from .running.run import Run
from .shared import exploring
from .shared.base import Algorithm
from .shared.outputs import dry_run_points, write_points
from .shared.own_matrix import check_matrix, write_eigenvalues
from .writing.looks import styles
from .writing.looks.presenting import present
from .writing.sinks import write_columns


class PdCheck(Algorithm):
    """Shows whether a kernel of your distance is a valid covariance, and where it fails.

    Kernels were made for straight-line distance. With network distance they can give negative
    variances. For each kernel this finds the first range that fails on your points, and says
    what theory guarantees on your network.

    Give a range to judge one model, such as one from a paper. With target points, the
    observations and targets are also judged together, which can fail when each passes alone.

    Or give a covariance matrix from any other program, and it is judged as it stands.
    """

    ID = "pdcheck"
    TITLE = "Test a covariance for negative variances"
    METHOD = "test of the covariance"
    GROUP = "papers"
    TAGS = (
        "check a model's validity,positive definite,eigenvalue,negative "
        "variance,covariance,kernel,permissible,Ver Hoef"
    )

    def definitions(self) -> Iterable[Any]:
        return [
            common.network(optional=True),
            common.points(optional=True),
            common.metric(),
            define.choice(
                "KERNEL",
                "Model to judge: kernel",
                "The default is the first of the kernels to try.",
                options.KERNELS,
                None,
            ),
            define.number("RANGE", "Model to judge: range (m)", "Leave it empty to judge none."),
            define.number("SILL", "Model to judge: sill", "The variance less the nugget.", 1.0),
            define.number("NUGGET", "Model to judge: nugget", "The variance of the noise.", 0.0),
            define.layer(
                "MATRIX",
                "Or your own covariance matrix",
                "Square, with or without ids, or long: two ids and their covariance. One triangle "
                "will do. With points and their id field, its fault is mapped.",
                define.TABLE,
                optional=True,
            ),
            *define.advanced(
                "Model",
                exploring.kernels(),
                exploring.shapes(),
                common.norm(),
                define.field(
                    "HEIGHT_FIELD",
                    "Height or depth (m)",
                    "Puts a straight line or a norm in three dimensions. Targets need it too.",
                    "POINTS",
                ),
            ),
            *define.advanced(
                "Where to predict",
                common.targets("Where you would predict. They are judged with the points."),
                common.target_id_field(),
            ),
            *common.about_points(common.id_field()),
            *common.about_lines(),
            *common.own_distances(),
            *define.advanced("Large data", exploring.sample(USUAL_SAMPLE), common.seed()),
            *_outputs(),
        ]

    def execute(self, run: Run) -> None:
        if run.has("MATRIX"):
            check_matrix(run)
            return
        kernels = exploring.read_kernels(run)
        model = _read_model(run, kernels[0])
        places, metric = exploring.read_distance(run)
        points = _read_points(run, places, metric, "POINTS")
        if points is None and (places.table is None or run.has("TARGETS")):
            raise NetKrigError("Choose a point layer. Only a distance table can be checked alone.")
        targets = _read_points(run, places, metric, "TARGETS")
        if points and targets and places.lines is None:
            check_against(points.sites, targets)
        for places_in, parameter in ((points, "SITES"), (targets, "TARGET_VARIANCES")):
            if places_in is not None:
                dry_run_points(run, places_in, parameter)
        check = check_validity(
            points.sites if points else sites_of_table(places.table),
            metric,
            kernels,
            model=model,
            targets=targets.sites if targets else None,
            most=run.integer("SAMPLE"),
            seed=run.integer("SEED"),
            progress=run.step(tr("Checking"), 0.1, 0.9),
        )
        run.tell(check.notes)
        _write_scans(run, check)
        subject = points.layer.name if points else run.layer_names[0]
        present(run, "OUTPUT", tr("{}: smallest eigenvalues").format(subject))
        present(run, "LIMITS", tr("{}: first failing ranges").format(subject))
        _write_numbers(run, check)
        if run.has("EIGENVALUES"):
            values = eigvalsh(model.among(check.distances))[::-1] if model else np.empty(0)
            write_eigenvalues(run, subject, values)
        if check.verdict is not None and points is not None:
            _write_places(run, check.verdict, points, targets)
        if run.can_report():
            from ..netkrig_core.api.toolkit.pages import validity_report

            run.write_report(validity_report(check, run.subtitle, run.notes))


def _outputs() -> list[Any]:
    return [
        define.sink(
            "OUTPUT",
            "Smallest eigenvalues",
            "For each kernel and range, the correlation matrix's min_eigen. Rounding noise is 0.",
            define.TABLE,
        ),
        define.sink(
            "LIMITS",
            "First failing ranges",
            "Each kernel's limit (NULL if it never fails), joint_limit with the targets, and "
            "theorem (1 if it is proved valid for every range and site).",
            define.TABLE,
            optional=True,
        ),
        define.sink(
            "SITES",
            "Sites in the failure",
            "For the judged model: each point's weight in the lowest eigenvector, and loo_var, "
            "its variance when left out.",
            define.POINT,
            optional=True,
        ),
        define.sink(
            "TARGET_VARIANCES",
            "Variances at the targets",
            "For the judged model: each target's kriging variance, and negative (1 or 0).",
            define.POINT,
            optional=True,
        ),
        define.sink(
            "EIGENVALUES",
            "All eigenvalues",
            "Of your matrix, or of the judged model at the sampled points: each rank and "
            "eigenvalue, largest first.",
            define.TABLE,
            optional=True,
            ticked=False,
        ),
        common.report("Validity report"),
        define.flag_output(
            "POSITIVE_DEFINITE",
            "Whether the judged model passes, targets included; with none, whether all kernels do",
        ),
        define.number_output("MIN_EIGENVALUE", "The smallest eigenvalue behind that verdict"),
        define.number_output("NEGATIVE_VARIANCES", "Negative leave-one-out variances"),
        define.number_output("NEGATIVE_TARGETS", "Targets with a negative variance"),
        define.number_output("MENDING_NUGGET", "The smallest nugget with which the model passes"),
    ]


def _read_points(run: Run, places: Placer, metric: Metric, parameter: str) -> PointInput | None:
    if not run.has(parameter):
        return None
    points, field = places.read(parameter), run.text("HEIGHT_FIELD")
    if not field:
        return points
    if metric.is_along_lines:
        raise NetKrigError("Heights need the distance 'euclidean' or 'norm'.")
    heights = points.numbers(field)
    if np.isnan(heights).any():
        lacking = listing(points.sites.labels[np.isnan(heights)].tolist())
        raise NetKrigError(f"{points.layer.where(field)}, has no height for {lacking}.")
    return replace(points, sites=points.sites.with_heights(heights))


def _read_model(run: Run, first: Candidate) -> Candidate | None:
    if not run.has("RANGE"):
        return None
    scale, sill, nugget = run.number("RANGE"), run.number("SILL"), run.number("NUGGET")
    if not (scale > 1e-100 and sill + nugget > 0):
        raise NetKrigError("The model to judge needs a range, and a sill or nugget, above zero.")
    kernel = run.choice("KERNEL") or first.kernel
    return replace(first, kernel=kernel, range=scale, sill=sill, nugget=nugget)


def _write_scans(run: Run, check: Check) -> None:
    scans = check.scans
    names = [scan.candidate.kernel for scan in scans]
    curves = {
        "kernel": np.repeat(names, [len(scan.ranges) for scan in scans]),
        "range": np.concatenate([scan.ranges for scan in scans]),
        "min_eigen": np.concatenate([scan.min_eigen for scan in scans]),
    }
    write_columns(run, "OUTPUT", curves)
    limits = {
        "kernel": names,
        "limit": np.array([scan.limit for scan in scans], float),
        "joint_limit": np.array(check.joint_limits or [None] * len(scans), float),
        "theorem": [check.theory.covers(scan.candidate) for scan in scans],
    }
    write_columns(run, "LIMITS", limits)
    for scan in scans:
        outcome = "never fails" if scan.limit is None else f"first fails at {figure(scan.limit)} m"
        run.feedback.pushInfo(f"On these points the {scan.candidate.title} kernel {outcome}.")


def _write_numbers(run: Run, check: Check) -> None:
    verdict = check.verdict
    if verdict is not None:
        run.feedback.pushInfo(f"The judged model {'passes' if check.passes else 'fails'} here.")
        if verdict.negative_loo is None:
            run.tell([warning("The judged model's matrix is singular, so it gives no variances.")])
    run.results.update(
        POSITIVE_DEFINITE=check.passes,
        MIN_EIGENVALUE=check.min_eigenvalue,
        NEGATIVE_VARIANCES=verdict and verdict.negative_loo,
        NEGATIVE_TARGETS=verdict and verdict.negative_targets,
        MENDING_NUGGET=verdict and verdict.mending_nugget,
    )


def _write_places(
    run: Run, verdict: Verdict, points: PointInput, targets: PointInput | None
) -> None:
    weight = np.full(len(points.sites), np.nan)
    weight[verdict.rows] = verdict.weights
    written = write_points(
        run, points, "SITES", {"weight": weight, "loo_var": verdict.loo_variances}
    )
    style = styles.graduated(written.name("weight"), weight, DIVERGING, tails=0)
    title = tr("{}: weight in the lowest eigenvector").format(points.layer.name)
    present(run, "SITES", title, {tr("Weight"): style})
    variances = verdict.target_variances
    if targets is not None and variances is not None:
        columns = {"variance": variances, "negative": np.ma.masked_invalid(variances) < 0}
        written = write_points(run, targets, "TARGET_VARIANCES", columns)
        classes = [(0, tr("Not negative"), GREY, 0.6), (1, tr("Negative"), ORANGE, 1.2)]
        style = styles.categorised(written.name("negative"), classes)
        title = tr("{}: variance of the judged model").format(targets.layer.name)
        present(run, "TARGET_VARIANCES", title, {tr("Sign"): style})
