"""Decides the orders: each SKU's demand and stock, its best order, the limits that orders share, and their risk."""
