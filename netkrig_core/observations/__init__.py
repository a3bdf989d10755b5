"""The rows that a model is fitted to: their values, places and trend."""
