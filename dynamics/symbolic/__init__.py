"""From profits to T, C, D and ρ."""
