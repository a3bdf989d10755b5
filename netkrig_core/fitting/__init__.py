"""Estimating settings: priors, the search, and the choice among models."""
