"""Carries a dated season from its first order to its end, by working out the columns that a buyer would fill."""
