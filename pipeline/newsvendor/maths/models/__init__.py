"""The decision models, on arrays."""
