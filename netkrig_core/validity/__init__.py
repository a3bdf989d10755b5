"""Whether a kernel of a given distance is a covariance: by theorem, and on given points."""
