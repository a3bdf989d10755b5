"""The Kalman filter, for models that have time."""
