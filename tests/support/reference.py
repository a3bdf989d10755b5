"""Other people's data, which is never committed. In CI its absence is a failure."""

import csv
import os
import sqlite3
from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from shapely import wkb

import netkrig_core as nk

ROOT = Path(__file__).resolve().parents[2]


def path(name):
    found = Path(os.environ.get("NETKRIG_REFERENCE_DATA", ROOT.parent / "shared" / "data")) / name
    if not found.exists():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"{name} not found: set NETKRIG_REFERENCE_DATA to the reference data's folder")
    return str(found)


@cache
def read(name):
    """Geometries as WKB or as points, and the columns. It needs no GDAL, which pip lacks."""
    with closing(
        sqlite3.connect(f"{Path(path(name)).absolute().as_uri()}?immutable=1", uri=True)
    ) as file:
        query = "SELECT table_name, column_name FROM gpkg_geometry_columns"
        layer, geometry = file.execute(query).fetchone()
        rows = file.execute(f'SELECT * FROM "{layer}"')
        cells = dict(zip((column[0] for column in rows.description), zip(*rows)))
    # A header of 8 bytes and a box, whose size is in the flags, stand before the WKB.
    blobs = [blob[8 + (0, 32, 48, 48, 64)[blob[3] >> 1 & 7] :] for blob in cells.pop(geometry)]
    columns = {key: np.array(column) for key, column in cells.items()}
    if wkb.loads(blobs[0]).geom_type == "Point":
        return np.array([wkb.loads(blob).coords[0][:2] for blob in blobs]), columns
    return blobs, columns


def rows(name):
    with open(path(name), encoding="utf-8") as file:
        return list(csv.DictReader(file))


def table(name):
    found = rows(name)
    return {key: np.array([float(row[key]) for row in found]) for key in found[0]}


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
    from netkrig_core.data.sites import sites_at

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
