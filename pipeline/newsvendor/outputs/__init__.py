"""What a buyer reads: the report, the explanation of one order, and the exported order list."""
