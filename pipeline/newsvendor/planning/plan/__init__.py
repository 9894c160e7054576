"""Looks beyond tonight: the orders to come, the levels at which to reorder, and the stock that is in excess."""
