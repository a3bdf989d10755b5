"""The layers and tables of a graph covariance fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...netkrig_core.api.toolkit.areas import AreaStudy, Estimate
from ...netkrig_core.api.toolkit.arrays import Floats
from ...netkrig_core.api.toolkit.looks import DIVERGING, ERRORS
from ...netkrig_core.api.toolkit.models import half_width
from ...netkrig_core.api.toolkit.places import as_lines
from ..parameters import common
from ..parameters import definitions as define
from ..parameters.translation import tr
from ..reading.areas import AreaInput
from ..running.run import Run
from ..writing.looks import styles
from ..writing.looks.presenting import present
from ..writing.shapes import line_shapes, multiline_shapes
from ..writing.sinks import write_columns, write_records
from .outputs import write_points

_SCORE_FIELDS = {
    "model": str,
    **dict.fromkeys(["waic", "behind", "behind_se", "p_waic", "rmspe", "log_score"], float),
    **dict.fromkeys(["coverage", "rhat", "ess"], float),
}


def output_definitions() -> list[Any]:
    """Defines the outputs of a graph covariance fit."""

    def table(name: str, title: str, help_text: str, *, ticked: bool = False) -> Any:
        return define.sink(name, title, help_text, define.TABLE, optional=True, ticked=ticked)

    return [
        define.sink(
            "OUTPUT",
            "Smoothed areas",
            "Each area's mean over the replicates: pred (noise removed, holes filled), its se, "
            "lower and upper; and the observed mean of its count of values.",
            define.ANY_SHAPE,
        ),
        define.sink(
            "BORDERS",
            "Barriers, along the borders",
            "The fields of the links, drawn along the border that two areas share, or else as a "
            "stroke between them.",
            define.LINE,
            optional=True,
        ),
        define.sink(
            "LINKS",
            "Links, from centre to centre",
            "From origin to target: weight, intrinsic distance, their intervals, and metres. z is "
            "low at a barrier and high in a corridor. stretch is the distance over what the link's "
            "length would give, with its interval, and p_barrier the chance that it is over 1.5.",
            define.LINE,
            optional=True,
            ticked=False,
        ),
        table(
            "VALUES",
            "Smoothed values",
            "For each id and replicate: observed, pred, its se, and se_new for a new measurement.",
        ),
        table(
            "INTRINSIC_DISTANCES",
            "Intrinsic distances",
            "origin, target, distance and its interval for every pair; NULL between disconnected "
            "groups. dist_hi is NULL where a pair may be too far apart for the data to tell. "
            "scaled is the same over the largest, to compare one variable with another.",
        ),
        table(
            "COMPARISON",
            "Comparison of models",
            "Best first: waic, how far behind, scores on held-out values, the largest rhat and "
            "the median effective sample size.",
            ticked=True,
        ),
        common.report("Graph covariance report"),
        common.model_output(),
        define.number_output("SPATIAL_SHARE", "The spatial share of a replicate's variance"),
        define.flag_output("CONVERGED", "Whether the graph covariance fit converged"),
    ]


def write_area_outputs(run: Run, name: str, areas: AreaInput, study: AreaStudy) -> None:
    """Writes and styles a graph covariance fit's layers and tables, and sets its numbers."""
    panel, summary, fit = study.panel, study.summary, study.fit
    observed = np.ma.masked_invalid(panel.level + panel.unit * panel.values)
    pred = np.ma.masked_invalid(summary.signal).mean(axis=0).filled(np.nan)
    margin = half_width(study.options.level) * summary.mean_se
    columns = {"pred": pred, "se": summary.mean_se, "lower": pred - margin, "upper": pred + margin}
    columns.update(observed=observed.mean(axis=0), count=observed.count(axis=0))
    labels = study.graph.centres.labels
    if areas.places is None:
        written = write_columns(run, "OUTPUT", {"id": labels, **columns})
    else:
        written = write_points(run, areas.places, "OUTPUT", columns)
    looks = {
        tr("Smoothed"): styles.graduated(written.name("pred"), pred),
        tr("Standard error"): styles.graduated(written.name("se"), summary.mean_se, ERRORS),
    }
    present(run, "OUTPUT", tr("{}: smoothed").format(name), looks if areas.borders else None)

    values = {
        "id": np.tile(labels, len(observed)),
        "replicate": np.repeat(np.array(panel.replicates, object), len(labels)),
        "observed": observed.ravel(),
        "pred": summary.signal.ravel(),
        "se": summary.signal_se.ravel(),
        "se_new": np.sqrt(summary.signal_se.ravel() ** 2 + summary.variances.value[1]),
    }
    write_columns(run, "VALUES", values)
    if run.has("INTRINSIC_DISTANCES"):
        pairs = {"origin": np.repeat(labels, len(labels)), "target": np.tile(labels, len(labels))}
        pairs |= _with_interval("distance", "dist", summary.distances)
        write_columns(
            run, "INTRINSIC_DISTANCES", pairs | _with_interval("scaled", "scaled", summary.scaled)
        )
    _write_links(run, name, areas, study)
    _write_scores(run, study)
    present(run, "VALUES", tr("{}: smoothed values").format(name))
    present(run, "INTRINSIC_DISTANCES", tr("{}: intrinsic distances").format(name))
    present(run, "COMPARISON", tr("{}: comparison of area models").format(name))
    run.results["SPATIAL_SHARE"] = float(summary.spatial_share.value)
    run.results["CONVERGED"] = fit.converged


def _with_interval(name: str, short: str, found: Estimate) -> dict[str, Floats]:
    return {
        name: np.ravel(found.value),
        f"{short}_lo": np.ravel(found.lower),
        f"{short}_hi": np.ravel(found.upper),
    }


def _write_links(run: Run, name: str, areas: AreaInput, study: AreaStudy) -> None:
    found, graph = study.summary.links, study.graph
    columns = {
        "origin": graph.centres.labels[graph.links[:, 0]],
        "target": graph.centres.labels[graph.links[:, 1]],
        **_with_interval("weight", "weight", found.weight),
        **_with_interval("distance", "dist", found.distance),
        "metres": graph.link_metres,
        "z": found.z,
        **_with_interval("stretch", "stretch", found.stretch),
        "p_barrier": found.p_barrier,
    }
    by_stretch = {tr("Barriers and corridors"): styles.barriers("stretch")}
    by_z = {
        tr("The paper's score z (low is a barrier)"): styles.graduated("z", found.z, DIVERGING),
        tr("Intrinsic distance"): styles.graduated("distance", found.distance.value),
    }
    shapes = {}
    if areas.borders is not None:
        shapes["BORDERS"] = multiline_shapes(areas.borders, areas.crs)
        shapes["LINKS"] = line_shapes(as_lines(graph.centres.xy[graph.links]), areas.crs)
    for output, title, looks in (
        ("BORDERS", tr("{}: barriers and corridors"), by_stretch | by_z),
        ("LINKS", tr("{}: links"), by_z | by_stretch),
    ):
        write_columns(run, output, columns, shapes.get(output))
        present(run, output, title.format(name), looks if shapes else None)


def _write_scores(run: Run, study: AreaStudy) -> None:
    records = []
    for score in study.scores:
        found = score.diagnostics
        mixing = (found.rhat.max(), np.median(found.effective)) if found else (None, None)
        waic = (score.total_waic, *score.behind(study.scores[0]), score.parameters)
        records.append([score.model, *waic, score.rmspe, score.log_score, score.coverage, *mixing])
    write_records(run, "COMPARISON", _SCORE_FIELDS, records)
