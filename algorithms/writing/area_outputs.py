"""The layers and tables of a graph covariance fit."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...netkrig_core.areal.study import AreaStudy
from ...netkrig_core.network.lines import as_lines
from ...netkrig_core.scoring.cross_validation import half_width
from ...netkrig_core.support.palette import DIVERGING, ERRORS
from ..parameters import common
from ..parameters import definitions as define
from ..reading.points import PointInput
from ..shared.run import Run
from ..shared.translation import tr
from . import styles
from .presenting import present
from .shapes import line_shapes
from .sinks import write_columns, write_records

_SCORE_FIELDS = {
    "model": str,
    **dict.fromkeys(["waic", "behind", "behind_se", "p_waic", "rmspe", "log_score"], float),
    **dict.fromkeys(["coverage", "rhat", "ess"], float),
}


def output_definitions() -> list[Any]:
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
            "LINKS",
            "Links",
            "From origin to target: weight, intrinsic distance, their intervals, metres, and z, "
            "which is low at a barrier and high in a corridor.",
            define.LINE,
            optional=True,
        ),
        table(
            "VALUES",
            "Smoothed values",
            "For each id and replicate: observed, pred, its se, and se_new for a new measurement.",
        ),
        table(
            "INTRINSIC_DISTANCES",
            "Intrinsic distances",
            "origin, target and distance for every pair; NULL between disconnected groups.",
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


def write_area_outputs(run: Run, name: str, places: PointInput, study: AreaStudy) -> None:
    panel, summary, fit = study.panel, study.summary, study.fit
    observed = np.ma.masked_invalid(panel.level + panel.unit * panel.values)
    pred = np.ma.masked_invalid(summary.signal).mean(axis=0).filled(np.nan)
    margin = half_width(study.options.level) * summary.mean_se
    columns = {"pred": pred, "se": summary.mean_se, "lower": pred - margin, "upper": pred + margin}
    columns.update(observed=observed.mean(axis=0), count=observed.count(axis=0))
    written = places.write(run, "OUTPUT", columns)
    looks = {
        tr("Smoothed"): styles.graduated(written.name("pred"), pred),
        tr("Standard error"): styles.graduated(written.name("se"), summary.mean_se, ERRORS),
    }
    present(run, "OUTPUT", tr("{}: smoothed").format(name), looks)

    labels = places.sites.labels
    values = {
        "id": np.tile(labels, len(observed)),
        "replicate": np.repeat(np.array(panel.replicates, object), len(labels)),
        "observed": observed.ravel(),
        "pred": summary.signal.ravel(),
        "se": summary.signal_se.ravel(),
        "se_new": np.sqrt(summary.signal_se.ravel() ** 2 + summary.variances.value[1]),
    }
    write_columns(run, "VALUES", values)
    pairs = {"origin": np.repeat(labels, len(labels)), "target": np.tile(labels, len(labels))}
    write_columns(run, "INTRINSIC_DISTANCES", {**pairs, "distance": summary.distances.ravel()})
    _write_links(run, name, places, study)
    _write_scores(run, study)
    present(run, "VALUES", tr("{}: smoothed values").format(name))
    present(run, "INTRINSIC_DISTANCES", tr("{}: intrinsic distances").format(name))
    present(run, "COMPARISON", tr("{}: comparison of area models").format(name))
    run.results["SPATIAL_SHARE"] = float(summary.spatial_share.value)
    run.results["CONVERGED"] = (fit.diagnostics or fit.mode).converged


def _write_links(run: Run, name: str, places: PointInput, study: AreaStudy) -> None:
    summary, links = study.summary, study.graph.links
    weight, distance = summary.weight, summary.link_distance
    columns = {
        "origin": places.sites.labels[links[:, 0]],
        "target": places.sites.labels[links[:, 1]],
        "weight": weight.value,
        "weight_lo": weight.lower,
        "weight_hi": weight.upper,
        "distance": distance.value,
        "dist_lo": distance.lower,
        "dist_hi": distance.upper,
        "metres": study.graph.link_metres,
        "z": summary.z,
    }
    shapes = line_shapes(as_lines(places.sites.xy[links]), places.layer.crs)
    write_columns(run, "LINKS", columns, shapes)
    looks = {
        tr("Barriers (low) and corridors"): styles.graduated("z", summary.z, DIVERGING),
        tr("Intrinsic distance"): styles.graduated("distance", distance.value),
    }
    present(run, "LINKS", tr("{}: barriers and corridors").format(name), looks)


def _write_scores(run: Run, study: AreaStudy) -> None:
    records = []
    for score in study.scores:
        found = score.diagnostics
        mixing = (found.rhat.max(), np.median(found.effective)) if found else (None, None)
        waic = (score.total_waic, *score.behind(study.scores[0]), score.parameters)
        records.append([score.model, *waic, score.rmspe, score.log_score, score.coverage, *mixing])
    write_records(run, "COMPARISON", _SCORE_FIELDS, records)
