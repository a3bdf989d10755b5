"""Errors, notes, progress, files and array types."""
