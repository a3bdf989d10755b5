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
