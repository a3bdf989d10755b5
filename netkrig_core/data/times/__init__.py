"""Times as people write them, and seasons."""
