"""Trips between points: along one-way lines, to the nearest few, and drawn as paths."""
