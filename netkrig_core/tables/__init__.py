"""Values, labels and tables as people type and save them."""
