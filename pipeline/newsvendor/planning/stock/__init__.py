"""Follows stock through time: from the last count to tonight, and from tonight to the end of an order's cover."""
