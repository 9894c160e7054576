"""Holds the example inputs and the seeded generators that make them."""
