"""Orders that share a limit: minimums, maximums, fees, and budgets, which are maximums on spend."""
