"""The spatial correlation of each model of the areas, with its priors."""
