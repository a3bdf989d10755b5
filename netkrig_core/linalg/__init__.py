"""Dense and sparse factors, the selected inverse, and products."""
