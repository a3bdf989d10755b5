import numpy as np
import pytest

import netkrig_core as nk
from headless import load_plugin
from support.layers import line_layer, point_layer
from support.networks import field_on, lattice, random_sites


@pytest.fixture(scope="session", autouse=True)
def plugin(qgis_app, qgis_processing):
    plugin = load_plugin()
    yield plugin
    plugin.unload()


class Town:
    """A 6 by 6 street grid with 60 measured points."""

    lines = lattice(6, 200.0)
    kinds = ["road", "trail", "trail"] * 4

    def __init__(self):
        random = np.random.default_rng(4)
        self.sites = random_sites(nk.build_network(self.lines), 60, random)
        self.xy, self.values = self.sites.xy, field_on(self.sites, random).round(4)
        self.ids = [f"p{number}" for number in range(60)]

    def points(self, **columns):
        return point_layer(self.xy, **{"id": self.ids, "value": self.values, **columns})

    def inputs(self, **changes):
        network = line_layer(self.lines, kind=self.kinds)
        return {"NETWORK": network, "POINTS": self.points(), "FIELD": "value", **changes}


@pytest.fixture(scope="session")
def town():
    return Town()
