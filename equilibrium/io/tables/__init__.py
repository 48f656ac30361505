"""Cases as workbooks and as folders of CSV files."""
