"""Reads delimited text: its encoding, its delimiter and its lines."""
