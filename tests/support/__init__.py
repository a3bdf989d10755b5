"""Networks, layers and reference data for the tests."""
