"""Runs every folder of the reference data through QGIS, by default and with each suitable option.

Nothing may crash. No prediction may be over three times the largest value, or outside its family's
range, and none may lack an interval. Counts must keep their total. The models that NetKrig chooses
are also saved, and then predicted, drawn, summed, compared, validated and planned from. Every
folder's points are also mapped as bare events, whose rate must add up to them.
"""

from __future__ import annotations

import atexit
import json
import multiprocessing
import re
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from osgeo import gdal
from qgis.core import QgsGeometry, QgsProcessingException, QgsSpatialIndex, QgsVectorLayer
from qgis.PyQt.QtCore import QDate

from headless import qgis_with_netkrig
from netkrig_core.support.labels import label
from real_cases import CASES, Case
from support import reference
from support.layers import columns_of, point_layer, run, wkt_layer

_RANGES = {"binomial": (0, 1), "beta": (0, 1), "gaussian": (-np.inf, np.inf)}
_RUNNING = ExitStack()


def problems_of(case: Case, folder: Path) -> list[str]:
    if case.algorithm == "eventrate":
        return event_problems(case, folder)
    inputs = inputs_of(case)
    is_chosen = case.algorithm == "networkkriging" and "COVARIANCE" not in case.options
    files = {"MODEL": str(folder / "model.json"), "REPORT": str(folder / "report.html")}
    try:
        result = run(
            case.algorithm, **inputs, **(files if is_chosen else {}), CROSS_VALIDATION="memory:"
        )
        found, seen = (_numbers(result[name]) for name in ("OUTPUT", "CROSS_VALIDATION"))
        problems = _judged(case, found, seen, result["log"].warnings)
        return problems + (_from_the_model(inputs, files["MODEL"], found) if is_chosen else [])
    except QgsProcessingException as error:
        return [f"it stopped: {error}"]


def _judged(case: Case, found: dict, seen: dict, warnings: str) -> list[str]:
    family, has = case.options.get("FAMILY", "gaussian"), np.isfinite(found["pred"])
    pred, lower, upper, se = (found[name][has] for name in ("pred", "lower", "upper", "se"))
    low, high = (0, np.inf) if "TRANSFORM" in case.options else _RANGES.get(family, (0, np.inf))
    if (
        "COVARIANCE" not in case.options
        and case.algorithm == "networkkriging"
        and np.nanmin(seen["observed"]) >= 0
    ):
        low = 0
    effort = seen.get(case.options.get("EFFORT_FIELD"), 1.0)
    largest = np.nanmax(np.abs(seen["observed"]) / effort)
    total = np.nansum(seen["pred"]) / np.sum(seen["observed"])
    faults = {
        "under half of the targets have a prediction": has.mean() < 0.5,
        f"a prediction is {np.abs(pred).max() / largest:.3g} times the largest value": np.abs(
            pred
        ).max()
        > 3 * largest,
        "a result is outside the family's range": min(pred.min(), lower.min()) < low
        or max(pred.max(), upper.max()) > high,
        "a prediction lacks an interval": not (
            np.isfinite(se + lower + upper) & (lower <= upper)
        ).all(),
        f"the left-out counts add up to {total:.0%}": "EFFORT_FIELD" in case.options
        and abs(total - 1) > 0.1,
        "it warns of separation or of not settling": any(
            w in warnings for w in ("separates", "not settled")
        ),
    }
    return [text for text, is_so in faults.items() if is_so]


def _from_the_model(inputs: dict[str, Any], model: str, found: dict) -> list[str]:
    given = {
        "MODEL": model,
        **{key: inputs[key] for key in ("NETWORK", "TARGETS", "SPACING") if key in inputs},
    }
    problems = []
    again = _numbers(run("predict", **given)["OUTPUT"])["pred"]
    if not np.allclose(again, found["pred"], rtol=1e-4, equal_nan=True):
        problems.append("the saved model predicts otherwise")
    drawn = _numbers(run("simulate", DRAWS=2, **{**given, "TARGETS": inputs["POINTS"]})["OUTPUT"])
    if (np.isfinite(drawn["sim_1"]) != np.isfinite(drawn["pred"])).any():
        problems.append("a draw is missing")
    limit = float(np.nanmedian(found["pred"]))
    blocks = _numbers(
        run("blockkriging", BLOCKS=inputs["POINTS"], THRESHOLD=limit, **given)["OUTPUT"]
    )
    if ((blocks["pred"] <= blocks["lower"]) | (blocks["upper"] <= blocks["pred"])).any():
        problems.append("the mean of the points is outside its own interval")
    if (np.isfinite(blocks["pred"]) != (blocks["share_lo"] <= blocks["share_hi"])).any():
        problems.append("a share over the threshold lacks an interval")
    problems += _of_answers(inputs, given, limit)
    # A line whose value was a gross error has no measurement, and may be proposed.
    is_discounted = json.loads(Path(model).read_text("utf-8"))["model"]["discounted"]
    if inputs["POINTS"] == inputs.get("NETWORK") and not is_discounted:
        return problems + _nowhere_left(given)
    planned = run("nextsites", COUNT=5, **given)
    gains = _numbers(planned["OUTPUT"])["gain"]
    if not (len(gains) == 5 and (gains > 0).all() and 0 < planned["AFTER"] < planned["BEFORE"]):
        problems.append("five new sites do not each gain something")
    return problems


def _of_answers(inputs: dict[str, Any], given: dict[str, Any], limit: float) -> list[str]:
    """The model knows its own points. It is asked for a change if it has times or a covariate."""
    problems = []
    scored = run("validate", POINTS=inputs["POINTS"], FIELD=inputs["FIELD"], **given)
    if np.mean(_numbers(scored["OUTPUT"])["fitted"]) < 0.5 or not np.isfinite(scored["RMSE"]):
        problems.append("its own points are not known as such")
    stored = json.loads(Path(given["MODEL"]).read_text("utf-8"))["model"]
    asked = {}
    if "TIME_FIELD" in inputs:
        layer = QgsVectorLayer(inputs["POINTS"])
        times = sorted(layer.uniqueValues(layer.fields().lookupField(inputs["TIME_FIELD"])))
        first, last = (
            own.toString("yyyy-MM-dd") if isinstance(own, QDate) else label(own)
            for own in (times[0], times[-1])
        )
        asked = {"FROM_TIME": first, "TO_TIME": last}
    elif stored["covariates"] and isinstance(first := stored["covariates"][0]["values"][0], str):
        asked = {"SCENARIO": f"{stored['covariates'][0]['name']} = {first}"}
    if asked:
        found = _numbers(run("change", THRESHOLD=limit, **asked, **given)["OUTPUT"])
        if not ((found["lower"] <= found["change"]) & (found["change"] <= found["upper"])).all():
            problems.append("a change is outside its own interval")
    return problems


def _nowhere_left(given: dict[str, Any]) -> list[str]:
    """Every line has a value, so no new site can be proposed."""
    try:
        run("nextsites", COUNT=5, **given)
    except QgsProcessingException as error:
        return [] if "measured already" in str(error) else [f"it stopped: {error}"]
    return ["a site was proposed on a measured line"]


def event_problems(case: Case, folder: Path) -> list[str]:
    files = {"MODEL": str(folder / "model.json"), "REPORT": str(folder / "report.html")}
    inputs = inputs_of(case)
    result = run("eventrate", **inputs, **files, HOT_STRETCHES="memory:", HOT_JUNCTIONS="memory:")
    found, hot = _numbers(result["OUTPUT"]), _numbers(result["HOT_STRETCHES"])
    has = np.isfinite(found["pred"])
    given = {"MODEL": files["MODEL"], "NETWORK": inputs["NETWORK"]}
    everywhere = wkt_layer("Polygon", [result["OUTPUT"].extent().buffered(1).asWktPolygon()])
    everywhere.setCrs(result["OUTPUT"].crs())
    (total,) = _numbers(run("blockkriging", BLOCKS=everywhere, **given)["OUTPUT"])["total"]
    share = total / found["observed"][has].sum()
    if "TIME_FIELD" in inputs:  # the total is of one year
        share *= float(re.search(r"over ([\d.]+) years", result["log"].text)[1])
    junctions = _numbers(result["HOT_JUNCTIONS"])
    faults = {
        f"the rate adds up to {share:.0%} of the events": not abs(share - 1) < 0.03,
        "a rate lacks an interval": not (found["lower"] < found["upper"])[has].all(),
        "a hot stretch is not hot": (hot["expected"] < 2 * hot["usual"]).any(),
        "a hot junction is not hot": (junctions["expected"] <= junctions["usual"]).any(),
        "it warns of not settling": "not settled" in result["log"].warnings,
    }
    return [text for text, is_so in faults.items() if is_so]


def _numbers(layer: Any) -> dict[str, np.ndarray]:
    columns = columns_of(layer).items()
    return {
        name: np.array(cells, float)
        for name, cells in columns
        if all(isinstance(c, (int, float, type(None))) for c in cells)
    }


def inputs_of(case: Case) -> dict[str, Any]:
    data = case.data
    inputs = {
        "FIELD": data.field,
        **(data.always if case.algorithm == "networkkriging" else {}),
        **case.options,
    }
    if data.points == "gauges":
        table = reference.table("swiss/rainfall.csv")
        xy = 1000 * np.column_stack([table["x_km"], table["y_km"]])
        is_used = table["training"] == 1
        return {
            **inputs,
            "POINTS": point_layer(xy[is_used], rain=table["rain"][is_used]),
            "TARGETS": point_layer(xy),
        }
    inputs["NETWORK"] = reference.path(f"{data.folder}/{data.lines}")
    if data.points == "sites":
        return {**inputs, "POINTS": reference.path(f"{data.folder}/sites.gpkg")}
    if data.points == "lines":
        return {**inputs, "POINTS": inputs["NETWORK"], "TARGETS": inputs["NETWORK"]}
    lines = QgsVectorLayer(inputs["NETWORK"])
    features = list(lines.getFeatures())
    shapes = [feature.geometry() for feature in features]
    middles = [shape.interpolate(shape.length() / 2).asWkt() for shape in shapes]
    if data.points == "streets":
        index, ids = (
            QgsSpatialIndex(
                lines.getFeatures(), flags=QgsSpatialIndex.Flag.FlagStoreFeatureGeometries
            ),
            [feature.id() for feature in features],
        )
        events = QgsVectorLayer(reference.path(f"{data.folder}/sites.gpkg")).getFeatures()
        nearest = [index.nearestNeighbor(QgsGeometry(event.geometry()), 1)[0] for event in events]
        columns = {
            data.field: [nearest.count(i) for i in ids],
            "km": [s.length() / 1000 for s in shapes],
        }
    else:
        columns = {data.field: [1.0 * value for value in columns_of(lines)[data.field]]}
    points = wkt_layer("Point", middles, **columns)
    points.setCrs(lines.crs())
    return {**inputs, "POINTS": points}


def area_problems(folder: Path) -> list[str]:
    """Values on areas have no targets, so each must only get a result."""
    states = {
        "AREAS": reference.path("areal/us_states.gpkg"),
        "ID_FIELD": "STATE_NAME",
        "TABLE": reference.path("areal/us_income_growth.csv"),
        "TABLE_ID_FIELD": "state",
        "REPLICATE_FIELD": "year",
        "FIELD": "growth",
    }
    counties = {
        "AREAS": reference.path("areal/north_carolina.gpkg"),
        "VALUE_FIELDS": ["SID74", "SID79"],
        "EFFORT_FIELDS": ["BIR74", "BIR79"],
    }
    problems = []
    for inputs in (states, counties):
        model = str(folder / "model.json")
        fitted = run("graphcovariancefit", ESTIMATION="map", MODEL=model, **inputs)
        saved = [run(name, MODEL=model, AREAS=inputs["AREAS"]) for name in ("predict", "simulate")]
        for found in (_numbers(result["OUTPUT"]) for result in (fitted, *saved)):
            if not np.isfinite(found["pred"] + found["se"]).all():
                problems.append(f"an area of {Path(inputs['AREAS']).stem} has no result")
    return problems


def _start() -> None:
    gdal.PushErrorHandler("CPLQuietErrorHandler")  # of GeoPackages newer than GDAL
    _RUNNING.enter_context(qgis_with_netkrig())
    atexit.register(_RUNNING.close)


def _timed(case: Case | None) -> tuple[str, list[str], float]:
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        problems = area_problems(Path(folder)) if case is None else problems_of(case, Path(folder))
    return _title(case), problems, time.perf_counter() - start


def _title(case: Case | None) -> str:
    return "areal graphcovariancefit" if case is None else case.title


if __name__ == "__main__":
    words = sys.argv[1:] or [""]
    chosen = [case for case in [None, *CASES] if any(word in _title(case) for word in words)]
    failures = 0
    with ProcessPoolExecutor(None, multiprocessing.get_context("spawn"), _start) as pool:
        for title, problems, seconds in pool.map(_timed, chosen):
            verdict = f"FAILS: {'; '.join(problems)}" if problems else "passes"
            print(
                f"{seconds:6.1f} s  {title}: {verdict}",
                flush=True,
            )
            failures += bool(problems)
    print(f"{len(chosen) - failures} of {len(chosen)} pass")
    sys.exit(bool(failures) or not chosen)
