"""Work over many points or many cases: analyses, remedies, sweeps and comparisons."""
