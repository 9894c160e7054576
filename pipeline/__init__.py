"""Single-period order quantities for a whole portfolio of SKUs."""
