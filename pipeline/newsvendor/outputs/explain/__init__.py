"""Why one SKU's order is what it is, in words and as a picture."""
