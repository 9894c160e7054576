"""Reads and checks the input tables other than `skus`."""
