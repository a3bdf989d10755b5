"""Trend surfaces and deterministic interpolators."""
