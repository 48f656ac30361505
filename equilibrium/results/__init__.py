"""`OperatingPoint` and `Equilibrium`."""
