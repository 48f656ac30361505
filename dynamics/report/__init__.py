"""Text, JSON and plots, with no mathematics."""
