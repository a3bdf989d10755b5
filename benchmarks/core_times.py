"""The core's fit and leave-one-out, on jobs that the R packages are known for."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import netkrig_core as nk
from harness import measure
from support import reference


def _job(sites: nk.Sites, values: Any, *components: Any, **options: Any) -> object:
    return nk.fit(sites.take(slice(None)), values, *components, **options).leave_one_out


def core_times(folder: Path) -> Iterator[str]:
    sensors, speeds = reference.pems()
    jobs = {
        f"PeMS, {kind.name}": partial(_job, sensors, speeds["speed"], kind(), estimation="ml")
        for kind in (nk.WhittleMatern1, nk.WhittleMatern2)
    }
    lines, reaches = reference.read("middlefork/network.gpkg")
    xy, columns = reference.read("middlefork/sites.gpkg")
    sites = nk.locate(xy, nk.build_network(lines, flow=reaches["h2oAreaKm2"]))
    parts = nk.TailUp(), nk.TailDown("spherical"), nk.Euclidean("gaussian")
    covariates = {name: columns[name] for name in ("ELEV_DEM", "AREAWTMAP")}
    jobs["Middle Fork, three components"] = partial(
        _job, sites, columns["Summer_mn"], *parts, covariates=covariates
    )
    cameras, counts = reference.alberta_published()
    for kernel in ("exponential", "spherical", "gaussian", "cauchy"):
        component = nk.ReducedRank(kernel, cameras.take(counts["knot"] == 1))
        jobs[f"Alberta, {kernel}"] = partial(_job, cameras, counts["non_motorised"], component)
    for name, job in jobs.items():
        yield f"{name}: {measure(job, repeats=3).seconds:.2f} s"
