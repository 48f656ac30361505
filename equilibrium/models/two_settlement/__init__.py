"""Zonal forward positions and a nodal Cournot spot market, with price caps (Yao, Oren and Adler)."""
