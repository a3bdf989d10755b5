"""Points and pieces on the lines: their classes, places and neighbours."""
