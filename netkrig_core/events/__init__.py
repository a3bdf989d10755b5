"""The rate of bare events along lines: a log-Gaussian Cox process."""
