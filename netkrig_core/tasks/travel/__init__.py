"""Distances and paths as a traveller meets them."""
