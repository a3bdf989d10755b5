"""What a model is fitted to: sites, tables, times and observations."""
