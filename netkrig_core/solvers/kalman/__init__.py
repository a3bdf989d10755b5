"""The Kalman filter and smoother, which solve every model that has time."""
