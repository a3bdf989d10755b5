"""The QGIS side: the provider, one thin file per algorithm, and what they share."""
