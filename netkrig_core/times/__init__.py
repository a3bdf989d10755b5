"""Times as people write them, and the scale that they are measured on."""
