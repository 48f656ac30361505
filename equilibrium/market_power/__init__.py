"""Conjectures, the residual fixed point, and kinks."""
