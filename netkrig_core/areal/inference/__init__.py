"""The posterior of a model of the areas: sampled, or approximated."""
