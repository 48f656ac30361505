"""What a market is made of. Each component has its profit in SymPy, its variables and its rows."""
