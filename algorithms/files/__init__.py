"""Files on disk as GDAL sees them, and where an output goes."""
