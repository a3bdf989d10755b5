"""Layers, tables and CRSs, to arrays."""
