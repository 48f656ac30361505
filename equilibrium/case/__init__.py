"""What a market is: its schema, its checks, and overrides."""
