"""Where to measure next, and what the present sites are worth."""
