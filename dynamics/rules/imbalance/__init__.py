"""`imbalance` pricing: the price integrates the accumulated imbalance."""
