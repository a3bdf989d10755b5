"""Whether a kernel of some distance, or a matrix, is a covariance."""
