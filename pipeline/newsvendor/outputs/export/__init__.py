"""The order list as a CSV file or a workbook."""
