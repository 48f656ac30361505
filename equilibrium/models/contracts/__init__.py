"""Forward and futures contracts ahead of a Cournot day-ahead market (Banaei et al.)."""
