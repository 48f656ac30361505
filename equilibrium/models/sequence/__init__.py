"""Consecutive periods of a spot market, linked by storage and ramp limits."""
