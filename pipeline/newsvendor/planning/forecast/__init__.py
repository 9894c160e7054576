"""The forecast stage: gives each row its demand, from a demand table, a forecaster's quantiles or its sales."""
