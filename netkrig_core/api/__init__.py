"""What notebooks and QGIS both call. `netkrig_core` itself lists the public names."""
