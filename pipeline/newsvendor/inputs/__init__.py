"""Turns the user's settings, files and frames into checked, typed tables."""
