"""Decides past periods from the history before them, and scores those orders against what sold."""
