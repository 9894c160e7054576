"""Records what each run forecasts, and later sets the sales beside it."""
