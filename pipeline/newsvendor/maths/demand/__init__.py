"""Demand families, all behind one interface on arrays."""
