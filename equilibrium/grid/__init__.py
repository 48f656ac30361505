"""Islands, susceptances and PTDFs."""
