"""The output tables of the analyses: EVAI, the sensitivity grids, risk and scenarios."""

import polars as pl

from newsvendor.schemas.input_columns import HISTORY_PARAMETERS, PARAMETERS
from newsvendor.schemas.output_columns import (
    DAYS_COVERED,
    DECISION_AND_OUTCOME,
    RUN_AND_KEY,
    SEASON_OUTCOME,
    STOCK_OUTCOME,
    amount,
    output_table,
)
from newsvendor.schemas.table import Column, number, text

EVAI = output_table(
    "evai",
    "SKU and reference distribution",
    *RUN_AND_KEY,
    text("reference_distribution", "The shape that demand is supposed really to have", required=True),
    number("robust_quantity", "Best order knowing only the mean and standard deviation"),
    number("informed_quantity", "Best order knowing that shape too"),
    number("guaranteed_profit", "The robust order's profit under the worst distribution"),
    number("robust_profit", "The robust order's profit under the reference"),
    number("informed_profit", "The informed order's profit under the reference"),
    number("evai", "`informed_profit` − `robust_profit`: what knowing the distribution is worth"),
    number("guarantee_gap", "`informed_profit` − `guaranteed_profit`"),
)

_LOSS = amount("profit_loss", "Profit given up, if the inputs are right")
_COST_DEVIATION = number("cost_deviation", "`profit_loss` as a share of the best order's mismatch cost")

ORDER_SENSITIVITY = output_table(
    "order_sensitivity",
    "SKU and order error",
    *RUN_AND_KEY,
    number("quantity_error", "The order's error against `optimal_quantity`: −0.1 is 10% too few", required=True),
    amount("quantity", "The wrong order"),
    _LOSS,
    number("profit_deviation", "−`profit_loss` as a share of the best order's absolute profit"),
    _COST_DEVIATION,
    number("fill_rate", "Share of demand that the wrong order serves"),
    number("eoq_cost_deviation", "The same figure in the economic order quantity (EOQ) model"),
    Column("amplifies", pl.Boolean(), "True when `cost_deviation` is larger than the error"),
)

PARAMETER_SENSITIVITY = output_table(
    "parameter_sensitivity",
    "SKU and combination of wrong estimates",
    *RUN_AND_KEY,
    number("mean_error", "Error in the estimate of mean demand: 0.1 is 10% too high", required=True),
    number("std_error", "Error in the estimate of its standard deviation", required=True),
    number("underage_error", "Error in the estimated cost of one unit too few", required=True),
    number("overage_error", "Error in the estimated cost of one unit too many", required=True),
    number("ratio_deviation", "The resulting error in the critical ratio, as a share of the true one"),
    amount("quantity", "The order that those estimates lead to"),
    number("quantity_deviation", "That order's error, as a share of `optimal_quantity`"),
    _LOSS,
    _COST_DEVIATION,
)

RISK = output_table(
    "risk",
    "SKU",
    *RUN_AND_KEY,
    text("safer_side", "`under`, `over` or `equal`: which 10% order error loses less"),
    text(
        "most_sensitive_to",
        "The costliest estimate to get wrong: `mean`, `std`, `underage` or `overage`; null if none costs anything",
    ),
    amount("worst_case_loss", "Largest loss in `parameter_sensitivity`"),
)

_NOT_SWEEPABLE = (
    "budget_group",
    "fixed_order",
    "last_sale_date",
    "lead_working_days",
    *(column.name for column in HISTORY_PARAMETERS),
)
SWEEPABLE = tuple(column.name for column in PARAMETERS if column.name not in _NOT_SWEEPABLE)

SCENARIOS = output_table(
    "scenarios",
    "scenario and SKU that it touches",
    *RUN_AND_KEY,
    text("scenario", "Its name, followed by any swept values", required=True),
    text("scenario_group", "Its name alone, shared by the steps of a sweep", required=True),
    *DECISION_AND_OUTCOME,
    amount("quantity_change", "The scenario's order less the base order, with no budget on either"),
    amount("profit_change", "The change in expected profit, on the same terms"),
    text("warnings", "As in `policies`"),
    *(
        Column(column.name, column.dtype, "The swept value; null unless this column is swept")
        for column in PARAMETERS
        if column.name in SWEEPABLE and column.name != "distribution"
    ),
    *DAYS_COVERED,
    *STOCK_OUTCOME,
    *SEASON_OUTCOME,
)
