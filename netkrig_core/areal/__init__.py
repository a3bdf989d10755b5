"""Covariance between neighbouring areas (Christensen and Hoff 2022)."""
