"""The one engine: `y = X b + components + nugget`, fitted, cross-validated and predicted."""
