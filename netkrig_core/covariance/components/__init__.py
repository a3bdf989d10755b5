"""One file for each component that a model can hold."""
