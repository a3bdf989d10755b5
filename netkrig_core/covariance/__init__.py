"""Kernels, the covariance components built from them, and variograms."""
