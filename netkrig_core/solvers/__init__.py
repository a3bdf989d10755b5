"""The algebra of a covariance and its noise: exact, or by a named approximation."""
