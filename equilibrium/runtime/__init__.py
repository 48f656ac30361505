"""Errors, workers, checkpoints and progress."""
