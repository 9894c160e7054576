"""Reads the tables that are not files: queries on a database, Delta tables and frames."""
