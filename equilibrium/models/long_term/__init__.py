"""Long-term equilibria from block bids (Pozo et al.), and the markets that exchanges publish as curves."""
