"""Market models, and the clearing that they share."""
