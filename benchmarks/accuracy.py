"""Accuracy on real data, through QGIS: five folds of whole places, every choice made in each.

Scores are shown over the rival's, which is the best in hindsight of a forest and several experts'
models. Words in NETKRIG_CASES pick the cases, and those in NETKRIG_METHODS the methods.
"""

from __future__ import annotations

import atexit
import csv
import os
import subprocess
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from support import reference

LEVEL = 0.9
METHODS = ("defaults", "told", "straight", "forest")
_HERE = Path(__file__).parent
Case = dict[str, str]


def accuracy(folder: Path) -> Iterator[str]:
    wanted, methods = (os.environ.get(f"NETKRIG_{n}", "").split() for n in ("CASES", "METHODS"))
    cases = [c for c in _rows(reference.path("cases.csv")) if c["case"] in wanted or not wanted]
    methods, found = methods or list(METHODS), []
    yield "RMSE and interval score over the rival's, and coverage"
    yield f"{'':<18}" + "".join(f"{method:>22}" for method in methods)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the cases run side by side
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        score = partial(_scores, folder)
        jobs = [[pool.submit(score, case, method) for method in methods] for case in cases]
        for case, own in zip(cases, jobs):
            found.append([job.result() for job in own])
            yield _line(case["case"], np.array(found[-1]))
    for title in ("roads and trails", "rivers", "the later seven"):
        own = np.array([scores for scores, case in zip(found, cases) if _set_of(case) == title])
        if len(own):
            means = np.exp(np.log(own[..., :2]).mean(axis=0)), own[..., 2].mean(axis=0)
            yield _line(title, np.column_stack(means))


def _set_of(case: Case) -> str:
    """The default model's fields were chosen before the last seven cases were there."""
    if case in _rows(reference.path("cases.csv"))[-7:]:
        return "the later seven"
    return "rivers" if case["streams"] else "roads and trails"


def _line(title: str, scores: np.ndarray) -> str:
    return f"{title:<18}" + "".join(f"{a:>9.3f} {b:.3f} {c:>6.1%}" for a, b, c in scores)


def _rows(path: Path) -> list[Case]:
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


_STARTED: list[Any] = []


def _scores(folder: Path, case: Case, method: str) -> tuple[float, float, float]:
    from qgis.core import QgsFeatureRequest, QgsVectorLayer

    from headless import qgis_with_netkrig

    if not _STARTED:  # a worker keeps its QGIS from job to job
        _STARTED.append(stack := ExitStack())
        stack.enter_context(qgis_with_netkrig())
        atexit.register(stack.close)
    sites = QgsVectorLayer(str(reference.path(f"{case['folder']}/sites.gpkg")))
    fold_of = {
        int(r["fid"]): r["fold"] for r in _rows(reference.path(f"{case['folder']}/folds.csv"))
    }
    rows = []
    for fold in sorted(set(fold_of.values())):
        known, held = (
            sites.materialize(
                QgsFeatureRequest([fid for fid in fold_of if (fold_of[fid] == fold) == is_held])
            )
            for is_held in (False, True)
        )
        if method == "forest":
            rows += _forest(folder / f"{case['case']}.npz", case, known, held)
        else:
            rows += _kriged(case, method, known, held)
    truth, pred, lower, upper = np.array(rows, float).T
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return (
        np.sqrt(np.mean((truth - pred) ** 2)) / float(case["rival_rmse"]),
        np.mean(upper - lower + 2 / (1 - LEVEL) * miss) / float(case["rival_interval"]),
        np.mean(miss == 0),
    )


def _kriged(case: Case, method: str, known: Any, held: Any) -> list[list[float]]:
    import processing

    inputs = {"NETWORK": _network(case), "POINTS": known, "TARGETS": held, "FIELD": case["field"]}
    inputs.update(JUNCTIONS=case["junctions"] or "vertices", LEVEL=LEVEL, OUTPUT="memory:")
    if method != "defaults":
        inputs.update(COVARIATES=_covariates(case, known), FLOW_FIELD=case["flow"])
        inputs["STREAMS"] = bool(case["streams"])
    if method == "told":
        inputs["CLASS_FIELD"] = case["class"]
    if method == "straight":
        inputs["COVARIANCE"] = ["euclidean"]
    output = processing.run("netkrig:networkkriging", inputs)["OUTPUT"]
    return [[f[n] for n in (case["field"], "pred", "lower", "upper")] for f in output.getFeatures()]


def _covariates(case: Case, sites: Any) -> list[str]:
    if case["covariates"] != "*":
        return case["covariates"].split()
    return [name for name in sites.fields().names() if name not in ("fid", case["field"])]


def _network(case: Case) -> str:
    return str(reference.path(f"{case['folder']}/network.gpkg"))


def _forest(path: Path, case: Case, known: Any, held: Any) -> list[list[float]]:
    """On the coordinates, the class and the covariates."""
    features, count = [*known.getFeatures(), *held.getFeatures()], known.featureCount()
    kinds = np.array(_classes(case, features, known))
    centres = [f.geometry().centroid().asPoint() for f in features]
    numbers = [[f[name] for name in _covariates(case, known)] for f in features]
    inputs = np.column_stack(
        [[(p.x(), p.y()) for p in centres], numbers, kinds[:, None] == np.unique(kinds)]
    )
    values = np.array([f[case["field"]] for f in features], float)
    np.savez(path, known=inputs[:count], values=values[:count], held=inputs[count:], level=LEVEL)
    python = _HERE.parent / ".venv-peers/bin/python"
    subprocess.run([python, _HERE / "peers/forest.py", path], check=True, env={})
    return np.column_stack([values[count:], np.load(path)["found"]]).tolist()


def _classes(case: Case, features: list[Any], layer: Any) -> list[str]:
    """The points' own, or else their nearest lines'."""
    from qgis.core import QgsFeatureRequest, QgsProject, QgsSpatialIndex, QgsVectorLayer

    name = case["class"]
    if name and layer.fields().lookupField(name) < 0:
        lines, context = QgsVectorLayer(_network(case)), QgsProject.instance().transformContext()
        request = QgsFeatureRequest().setDestinationCrs(layer.crs(), context)
        exact = QgsSpatialIndex.Flag.FlagStoreFeatureGeometries
        index = QgsSpatialIndex(lines.getFeatures(request), flags=exact)
        features = [lines.getFeature(index.nearestNeighbor(f.geometry(), 1)[0]) for f in features]
    return [str(feature[name]) if name else "" for feature in features]
