"""Optimisation on plain arrays, with no economics."""
