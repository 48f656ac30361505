"""An operator's published prices and demand, from CSV files, workbooks or a DataFrame."""
