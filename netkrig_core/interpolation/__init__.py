"""Trend surfaces and the deterministic interpolators (Legendre and Legendre 1998, 13.2)."""
