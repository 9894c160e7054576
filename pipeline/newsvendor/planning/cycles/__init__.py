"""Chooses whether goods that keep are ordered tonight, and for how many periods. The models then size the order."""
