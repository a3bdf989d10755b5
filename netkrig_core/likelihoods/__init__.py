"""How a value arises from the field: one file for each way."""
