"""Example inputs and the seeded generator that makes them."""
