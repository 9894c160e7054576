"""Demand from tables, forecasts and sales history."""
