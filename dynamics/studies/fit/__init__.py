"""How much demand responds to the price and how fast, measured from published series."""
