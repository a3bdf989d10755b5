"""Rates of events along lines."""
