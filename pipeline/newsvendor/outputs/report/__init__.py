"""What a buyer reads of a whole run: the summary and the report."""
