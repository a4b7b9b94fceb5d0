"""Numbers from CSV files and workbooks."""
