"""MATPOWER's `.m` case files."""
