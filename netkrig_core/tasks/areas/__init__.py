"""The graph covariance model of neighbouring areas."""
