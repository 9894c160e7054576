"""Turns sales lines into a calendar of trading periods, and a matrix of sales by SKU and period."""
