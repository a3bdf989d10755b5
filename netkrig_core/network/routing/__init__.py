"""Shortest paths and resistances on a graph."""
