"""What a buyer reads: the report, one SKU's explanation and the order list."""
