"""The example data."""

from ...example.simulated import EPSG, example_data
