"""From observations to a fitted model: priors, the optimiser, integration and validation."""
