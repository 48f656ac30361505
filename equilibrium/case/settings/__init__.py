"""The keys of `[market]` that belong to one model."""
