"""Parameter definitions, and the sets of them that algorithms share."""
