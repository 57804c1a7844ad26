"""Estimates and warnings for a valid case."""
