"""`instant` pricing: the price balances the market at every moment."""
