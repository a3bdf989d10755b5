"""A QGIS layer's features, values, CRS and sources: what reading and writing both need."""
