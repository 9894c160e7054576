"""The output tables of the analyses: EVAI, the sensitivity grids, risk and scenarios."""

import polars as pl

from newsvendor.schemas.input_columns import HISTORY_PARAMETERS, PARAMETERS
from newsvendor.schemas.output_columns import (
    DAYS_COVERED,
    DECISION_AND_OUTCOME,
    RUN,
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
    number("loss_probability", "Under `[risk]`: the chance that the order placed earns less than 0"),
    number("tail_profit", "Its average profit in the worst share `tail` of its own outcomes"),
    number("expected_cost_deviation", "Average cost deviation, if each estimate is off by up to `parameter_error`"),
    number("cost_deviation_90", "The cost deviation that 9 in 10 such sets of errors stay within"),
    amount("neutral_quantity", "With `aversion`: what `unbudgeted_quantity` would be without it"),
    amount("profit_given_up", "The expected profit that `unbudgeted_quantity` gives up against that order"),
    amount("bad_season_gain", "What it gains over that order, on average, in the portfolio's bad seasons"),
)

PORTFOLIO_RISK = output_table(
    "portfolio_risk",
    "group and correlation, under `[risk]`",
    RUN,
    text("group", "A value of the column `by`; null for the whole portfolio, whose profits are after fees"),
    number("correlation", "Between any two SKUs' demands: 0, the one assumed, or 1", required=True),
    Column("is_assumed", pl.Boolean(), "True for the correlation of the settings", required=True),
    number("expected_profit", "Average profit of the orders placed", required=True),
    number("loss_probability", "Chance that they earn less than 0 together", required=True),
    number("tail_profit", "Their average profit in the worst share `tail` of seasons", required=True),
    *(
        number(f"profit_{share:02}", f"The profit that {share}% of seasons fall below", required=True)
        for share in (5, 50, 95)
    ),
)

_NOT_SWEEPABLE = (
    "budget_group",
    "fixed_order",
    *("last_sale_date", "demand_from", "demand_until"),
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
    amount(
        "quantity_change",
        "The scenario's order less the base order, both before limits and `fixed_order`. 0 if `orders_kept`",
    ),
    amount(
        "profit_change",
        "The change in expected profit, on the same terms. If `orders_kept`, it is against the orders placed",
    ),
    text("warnings", "As in `policies`"),
    *(
        Column(column.name, column.dtype, "The swept value; null unless this column is swept")
        for column in PARAMETERS
        if column.name in SWEEPABLE and column.name != "distribution"
    ),
    *DAYS_COVERED,
    *STOCK_OUTCOME,
    *SEASON_OUTCOME,
    Column("orders_kept", pl.Boolean(), "True if the orders placed were scored, and false if the SKU was solved again"),
    number("multiplier", "The multiplier from `sweep_scale`; null unless that names exactly one column"),
    carries_other_columns=True,
)
