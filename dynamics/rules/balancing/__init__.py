"""`balancing` pricing: a market that is coupled to the grid's frequency."""
