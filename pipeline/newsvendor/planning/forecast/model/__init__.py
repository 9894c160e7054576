"""Demand learnt from sales: each SKU's level and effects, steadied by what the whole portfolio shows."""
