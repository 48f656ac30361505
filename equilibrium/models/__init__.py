"""The market models: spot, contracts, two settlements, long-term and exchange."""
