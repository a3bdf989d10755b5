"""Destinations, output layers, rasters and their styles."""
