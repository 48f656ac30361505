"""Programs on plain arrays, and the named tolerances. No economics."""
