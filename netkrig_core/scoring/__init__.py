"""Cross-validation and diagnostics."""
