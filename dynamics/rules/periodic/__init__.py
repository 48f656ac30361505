"""`periodic` pricing: consumers chase the price of the last clearing."""
