"""Reads users' files and frames as typed tables. Start at `discovery`, `tables` and `conversion`."""
