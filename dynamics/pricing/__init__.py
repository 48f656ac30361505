"""Pricing rules: each linearises and steps itself."""
