"""Refusals come before the memory is taken: each is tried with little more than its input."""

import os
import subprocess
import sys

import pytest

from support.reference import ROOT

SCRIPT = """
import resource, numpy as np, netkrig_core as nk
from netkrig_core.support.errors import TooLargeError
from support.networks import lattice, random_sites
network = nk.build_network(lattice(30))
sites = random_sites(network, 60_000, np.random.default_rng(0))
values = sites.xy[:, 0] % 7
np.linalg.solve(np.eye(300), np.eye(300))
pages = int(open("/proc/self/statm").read().split()[0])
resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + 300_000_000,) * 2)
try:
    {}
except TooLargeError as error:
    print(error)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "limit"),
    [
        *(
            (f"nk.fit(sites, values, nk.{name})", "5,000. whittle_matern_1")
            for name in ("Resistance()", "TailUp('spherical')", "Embedding()", "Norm()")
        ),
        ("nk.fit(sites, values, nk.Euclidean(), fixed='nugget=0')", "5,000"),
        ("nk.fit(sites, values, nk.ReducedRank(knots=2500))", "limit is 1,666"),
        ("nk.fit(sites, values, nk.Basis(knots=2500))", "limit is 1,666"),
        ("nk.fit(nk.locate(sites.xy / 1e7, network), values, nk.WhittleMatern1())", "one place"),
        ("nk.distance_matrix(sites)", "400,000,000"),
        ("nk.cut_pieces(network, 1e-4)", "5,000,000"),
    ],
)
def test_a_job_too_large_is_refused_under_a_memory_cap(job, limit):
    environment = {
        **os.environ,
        "PYTHONPATH": f"{ROOT}:{ROOT / 'tests'}",
        "OPENBLAS_NUM_THREADS": "1",
    }
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT.format(job)], env=environment, capture_output=True, text=True
    )
    assert limit in done.stdout, done.stderr
