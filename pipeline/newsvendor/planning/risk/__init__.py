"""The chance of a loss and the cost of a bad season, for each order and for the portfolio."""
