"""The field given the data: predictions, sums and draws."""
