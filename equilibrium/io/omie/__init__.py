"""OMIE's aggregate bid curves."""
