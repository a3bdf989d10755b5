"""Other people's data, which is never committed. In CI its absence is a failure."""

import csv
import os
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from osgeo import ogr

import netkrig_core as nk

ROOT = Path(__file__).resolve().parents[2]

ogr.UseExceptions()


def path(name):
    found = Path(os.environ.get("NETKRIG_REFERENCE_DATA", ROOT.parent / "shared" / "data")) / name
    if not found.exists():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"{name} not found: set NETKRIG_REFERENCE_DATA to the reference data's folder")
    return str(found)


@cache
def read(name):
    """Geometries as WKB or as points, and the columns."""
    source = ogr.Open(path(name))
    features = list(source.GetLayer())
    columns = {key: np.array([f[key] for f in features]) for key in features[0].items()}
    shapes = [feature.GetGeometryRef() for feature in features]
    if shapes[0].GetGeometryName() == "POINT":
        return np.array([shape.GetPoint_2D() for shape in shapes]), columns
    return [bytes(shape.ExportToWkb()) for shape in shapes], columns


def table(name):
    with open(path(name), encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return {key: np.array([float(row[key]) for row in rows]) for key in rows[0]}


@cache
def alberta_published():
    xy, columns = read("alberta/sites.gpkg")
    distances = nk.read_distance_table(path("alberta/published_distances.csv"))
    return nk.locate(xy, distances, labels=columns["id"]), columns


@cache
def alberta_raw():
    xy, columns = read("alberta/sites.gpkg")
    return nk.locate(xy, nk.build_network(read("alberta/network.gpkg")[0])), columns


@cache
def pems():
    """The sensors by the edge and fraction that MetricGraph was given."""
    from netkrig_core.network.sites import sites_at

    lines, _ = read("pems/network.gpkg")
    network = nk.build_network(lines, junctions="ends", surface=nk.Ellipsoid())
    _, columns = read("pems/sites.gpkg")
    edge = columns["edge"].astype(int) - 1
    return sites_at(network, edge, columns["fraction"] * network.length[edge]), columns


MIDDLE_FORK_FIXED = (
    "tail_up.sill=1.5; tail_up.range=50000; tail_down.kernel=spherical; tail_down.sill=0.5; "
    "tail_down.range=20000; nugget=0.05"
)
SWISS_FIXED = "euclidean.sill=24.54; euclidean.range=50.89; nugget=0.5"


def middle_fork():
    layers = {"NETWORK": "network", "POINTS": "sites", "TARGETS": "targets"}
    inputs = {key: path(f"middlefork/{name}.gpkg") for key, name in layers.items()}
    fields = {"FIELD": "Summer_mn", "FLOW_FIELD": "h2oAreaKm2"}
    return {**inputs, **fields, "COVARIATES": ["ELEV_DEM", "AREAWTMAP"]}


def swiss():
    """The training gauges, and the others in gstat's order. The coordinates are plain km."""
    from .layers import point_layer

    gauges = table("swiss/rainfall.csv")
    others = [list(gauges["id"]).index(i) for i in table("swiss/gstat_predictions.csv")["id"]]

    def layer(rows):
        xy, rain = np.column_stack([gauges["x_km"], gauges["y_km"]])[rows], gauges["rain"][rows]
        return point_layer(
            xy, "", (0, 0), rain=rain, root=rain**0.5, altitude=gauges["altitude"][rows]
        )

    return {"POINTS": layer(gauges["training"] == 1), "TARGETS": layer(others), "FIELD": "root"}
