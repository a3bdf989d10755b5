"""Runs the benchmarks named on the command line, or all of them."""

from __future__ import annotations

import os
import platform
import sys
import tempfile
from pathlib import Path

import numpy
import scipy
from accuracy import accuracy
from covariates import many_covariates, secondary_variable
from qgis.core import Qgis
from quality import herbert_gaps, herbert_spikes, outlier_probabilities, slips, uneven_noise
from records import accuracy_in_time, records, region_records, tiles_in_time
from traffic import county_totals, later_crashes
from waiting import growth, waiting

from against_peers import alberta_distances, gstat, pykrige, street_distances
from areas import areas, counties
from choosing import choosing, outer_folds
from core_times import core_times
from deciding import city_events, city_sites, designs, montreal_events
from scale import (
    answers,
    checks,
    city,
    city_roads,
    many_targets,
    nearest,
    reduced_rank,
    region,
    river,
)

JOBS = {
    job.__name__: job
    for job in (
        waiting,
        growth,
        alberta_distances,
        street_distances,
        pykrige,
        gstat,
        core_times,
        city,
        city_roads,
        city_events,
        city_sites,
        montreal_events,
        county_totals,
        later_crashes,
        designs,
        region,
        river,
        records,
        region_records,
        tiles_in_time,
        reduced_rank,
        many_targets,
        answers,
        nearest,
        checks,
        areas,
        counties,
        choosing,
        outer_folds,
        accuracy,
        accuracy_in_time,
        many_covariates,
        secondary_variable,
        slips,
        outlier_probabilities,
        uneven_noise,
        herbert_spikes,
        herbert_gaps,
    )
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(JOBS):
        sys.exit(f"The benchmarks are: {', '.join(JOBS)}")
    print(
        f"{os.cpu_count()} cores, {platform.machine()}; QGIS {Qgis.QGIS_VERSION}, Python "
        f"{platform.python_version()}, numpy {numpy.__version__}, scipy {scipy.__version__}"
    )
    for name in sys.argv[1:] or JOBS:
        with tempfile.TemporaryDirectory() as folder:
            for line in JOBS[name](Path(folder)):
                print(line, flush=True)
