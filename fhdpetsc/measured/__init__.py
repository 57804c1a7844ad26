"""Measurements: reading them from tables, other programs' files and our own results."""
