"""The output tables that set forecasts beside sales. Each run carries them on from the one before."""

import polars as pl

from newsvendor.schemas.output_columns import RUN_AND_KEY, amount, output_table
from newsvendor.schemas.table import Column, number, text

_FORECAST = (
    *RUN_AND_KEY,
    Column("period", pl.Date(), "First day of the period", required=True),
    Column("until", pl.Date(), "Its last day", required=True),
    Column(
        "planned_from", pl.Date(), "The start of the last run that planned it, whose forecast this is", required=True
    ),
    text("demand_source", "As in that run's `policies`", required=True),
    amount("forecast_mean", "Average demand that was expected", required=True),
    number("forecast_p10", "Demand was to be below this one time in ten; null for `distribution_free`"),
    number("forecast_p90", "Demand was to be above this one time in ten"),
)

OPEN_FORECASTS = output_table("open_forecasts", "SKU and planned period whose sales are not yet known", *_FORECAST)

FORECAST_ACCURACY = output_table(
    "forecast_accuracy",
    "SKU and finished period that a run planned, whether or not it was accepted",
    *_FORECAST,
    amount("actual", "Units sold, as the latest history that has the period says", required=True),
    Column("sold_out", pl.Boolean(), "True when stock ran out, so demand was at least `actual`", required=True),
)
