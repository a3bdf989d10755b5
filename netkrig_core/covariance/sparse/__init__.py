"""Fields with a sparse precision."""
