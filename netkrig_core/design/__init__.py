"""Where to measure next, and which of the present sites could be spared."""
