"""The output tables. Their columns are fixed, whatever the input holds."""

from dataclasses import replace

import polars as pl

from newsvendor.schemas.input_columns import LOCATION, PARAMETERS, SKU
from newsvendor.schemas.table import Column, Rule, Table, number, text

_RUN = text("run_id", "The run that wrote the row", required=True)
_KEYS = (_RUN, SKU, LOCATION)


def _table(name: str, grain: str, *columns: Column, carries_other_columns: bool = False) -> Table:
    numbers = [column.name for column in columns if column.dtype == pl.Float64]
    needed = [column.name for column in columns if column.required]
    rules = [Rule("blank", pl.any_horizontal(pl.col(needed).is_null()), pl.lit("a required value is null"))]
    if numbers:
        not_finite = pl.any_horizontal(~pl.col(numbers).is_finite())
        rules.append(Rule("not_finite", not_finite, pl.lit("a number is NaN or infinite")))
    if "order_quantity" in numbers:
        rules.append(Rule("negative_order", pl.col("order_quantity") < 0, pl.lit("an order is negative")))
    return Table(name, grain, columns, tuple(rules), carries_other_columns)


def _amount(name: str, description: str, *, required: bool = False) -> Column:
    return number(name, description, required=required, additive=True)


DECISION_AND_OUTCOME = (
    text("model", "`classical`, or the row's features joined by `+`", required=True),
    text(
        "distribution",
        "The demand family used; `tabled`, `forecast` or `empirical` from a table",
        required=True,
    ),
    _amount("order_quantity", "**What to order**: whole packs, within the rules and any limit", required=True),
    _amount("optimal_quantity", "The best order if any amount could be bought, with no budget", required=True),
    number("unit_cost_paid", "Cost of one unit after price breaks and early discounts", required=True),
    _amount("purchase_cost", "`unit_cost_paid` × `order_quantity`", required=True),
    _amount("expected_profit", "At `order_quantity`, like the figures below", required=True),
    _amount("expected_sales", "Units sold"),
    _amount("expected_leftover", "Good units left at the end"),
    _amount("expected_lost_sales", "Demand that balks or finds the shelf empty"),
    number("fill_rate", "Share of demand served"),
    number("in_stock_probability", "Chance that the shelf never empties; null for distribution-free demand"),
    _amount("mismatch_cost", "Expected cost of leftovers and lost sales"),
    number("critical_ratio", "Cost of one too few, over that plus the cost of one too many"),
    number("purchase_time", "Purchase timing: when to buy, from 0 (earliest) to `purchase_window`"),
    _amount("expected_cost", "Purchase timing: purchase and holding costs less salvage"),
    number("reservation_discount", "Reservation: the discount to offer on bookings"),
    _amount("reserved_quantity", "Reservation: units expected to be booked"),
)

DAYS_COVERED = (
    Column(
        "arrives_on", pl.Date(), "First day that the order is for; null if nothing dates it, or nothing is delivered"
    ),
    Column("covers_until", pl.Date(), "Last day that it is for"),
)
STOCK_OUTCOME = (
    _amount("expected_stock_at_arrival", "Other stock on the shelf then, with any open order of that period"),
    _amount("expected_waste", "With `shelf_periods`, the order's units that will expire; else `expected_leftover`"),
    _amount("order_packs", "`order_quantity` over `pack_size`; null where any amount can be bought"),
)

POLICIES = _table(
    "policies",
    "solved SKU",
    *_KEYS,
    *DECISION_AND_OUTCOME,
    _amount("gain_over_classical", "Profit over the order that ignores the row's features"),
    _amount("gain_over_current", "Profit over `current_order`"),
    text("budget_group", "As given"),
    _amount("unbudgeted_quantity", "What `order_quantity` would be with no shared limit, budget or `fixed_order`"),
    text("demand_source", "`columns`, `demand_tables`, `forecasts` or `history`"),
    _amount("demand_mean", "Mean of the demand that was solved, over the whole cover"),
    number("demand_std", "Its standard deviation. Over a cover, only of the part that other stock can't serve"),
    text("warnings", "Warning codes, separated by commas; null for none"),
    text("ignored_columns", "The columns behind a `column_ignored` warning"),
    *DAYS_COVERED,
    *STOCK_OUTCOME,
    text("moved_by", "The limit, or `fixed_order`, that took the order away from `unbudgeted_quantity`"),
    text("move_reason", "The same as a sentence"),
    _amount("move_cost", "The SKU's profit that this gave up"),
    carries_other_columns=True,
)

REJECTED = _table(
    "rejected",
    "rejected input row",
    _RUN,
    replace(SKU, required=False),
    LOCATION,
    text("table", "The input table, or `scenarios` for a SKU that a scenario made invalid", required=True),
    text("scenario", "That scenario"),
    Column("row", pl.Int64(), "Line of a text file or row of a sheet; in Parquet, counted from 1"),
    text("rules", "Codes of every rule broken, separated by commas", required=True),
    text("message", "For each rule: the column, the value found and the remedy", required=True),
    text("given", "The row as it was given, as a JSON object"),
)

INPUTS = _table(
    "inputs",
    "solved SKU, after mapping and defaults",
    *_KEYS,
    *PARAMETERS,
    text("demand_source", "As in `policies`"),
    number("cover_stock", "Other stock, as the opening stock that `cover_demand` was solved with"),
    number("spare_stock", "Further other stock that is expected to be left at the end of the cover"),
    number("carry_cost", "What a leftover that keeps costs to hold until it sells"),
    Column("no_delivery", pl.Boolean(), "True when the order would arrive on none of `delivery_days`"),
)

INPUT_PRICE_BREAKS = _table(
    "input_price_breaks",
    "price break of a solved SKU",
    *_KEYS,
    number("min_quantity", "Smallest order that gets this cost", required=True),
    number("unit_cost", "Cost of every unit in such an order", required=True),
    number("salvage", "Salvage in such an order", required=True),
)

INPUT_DEMAND = _table(
    "input_demand",
    "point of a tabled, forecast or historical demand",
    *_KEYS,
    text("demand_source", "`demand_tables`, `forecasts` or `history`", required=True),
    number("quantity", "Demand", required=True),
    number("probability", "Chance of exactly `quantity`; for `forecasts`, of at most `quantity`", required=True),
)

INPUT_OPEN_ORDERS = _table(
    "input_open_orders",
    "open order of a solved SKU",
    *_KEYS,
    Column("date", pl.Date(), "When it reaches the shelf; no earlier than the start", required=True),
    _amount("quantity", "Units", required=True),
)

_POINT = (number("quantity", "Units", required=True), number("probability", "Chance of exactly that", required=True))
COVER_DEMAND = _table(
    "cover_demand", "point of a cover's demand, with the other stock's uncertainty in it", *_KEYS, *_POINT
)
SHELF_DEMAND = _table(
    "shelf_demand", "point of the demand that other stock can't serve, over a shelf life", *_KEYS, *_POINT
)

STOCK_PROJECTION = _table(
    "stock_projection",
    "SKU and period to the end of its cover, as expected without tonight's order",
    *_KEYS,
    Column("period", pl.Date(), "First day of the period", required=True),
    _amount("stock", "On hand at its start", required=True),
    _amount("arrivals", "Open orders that arrive", required=True),
    _amount("demand", "Units wanted", required=True),
    _amount("sales", "Units sold", required=True),
    _amount("expired", "Units that expire at its end", required=True),
)

RECENT_SALES = _table(
    "recent_sales",
    "SKU and known period among the last 13 of its history, or 28 days",
    *_KEYS,
    Column("period", pl.Date(), "First day of the period", required=True),
    _amount("quantity", "Units sold", required=True),
    Column("sold_out", pl.Boolean(), "True when stock ran out"),
)

DEMAND_FACTORS = _table(
    "demand_factors",
    "part of a learnt demand, in the first period planned",
    *_KEYS,
    text("factor", "`usual level`, `weekday`, a driver, or `recent sales and season`", required=True),
    _amount("quantity", "Units that it adds. A SKU's lines add up to that period's mean demand", required=True),
)

EVAI = _table(
    "evai",
    "SKU and reference distribution",
    *_KEYS,
    text("reference_distribution", "The demand family taken as the truth", required=True),
    number("robust_quantity", "Best order knowing only the mean and standard deviation"),
    number("informed_quantity", "Best order knowing the reference"),
    number("guaranteed_profit", "The robust order's profit under the worst distribution"),
    number("robust_profit", "The robust order's profit under the reference"),
    number("informed_profit", "The informed order's profit under the reference"),
    number("evai", "`informed_profit` − `robust_profit`: what knowing the distribution is worth"),
    number("guarantee_gap", "`informed_profit` − `guaranteed_profit`"),
)

_LOSS = _amount("profit_loss", "Profit given up, under the true parameters")
_COST_DEVIATION = number("cost_deviation", "`profit_loss` over the optimum's mismatch cost")

ORDER_SENSITIVITY = _table(
    "order_sensitivity",
    "SKU and order error",
    *_KEYS,
    number("quantity_error", "How far the order is from `optimal_quantity`", required=True),
    _amount("quantity", "The wrong order"),
    _LOSS,
    number("profit_deviation", "−`profit_loss` over the size of the optimum's profit"),
    _COST_DEVIATION,
    number("fill_rate", "At the wrong order"),
    number("eoq_cost_deviation", "What the same error costs in the EOQ model"),
    Column("amplifies", pl.Boolean(), "True when `cost_deviation` is larger than the error"),
)

PARAMETER_SENSITIVITY = _table(
    "parameter_sensitivity",
    "SKU and cell of wrong estimates",
    *_KEYS,
    number("mean_error", "Error in the believed mean demand", required=True),
    number("std_error", "Error in its believed standard deviation", required=True),
    number("underage_error", "Error in the believed cost of one too few", required=True),
    number("overage_error", "Error in the believed cost of one too many", required=True),
    number("ratio_deviation", "Believed critical ratio over the true one, less 1"),
    _amount("quantity", "The order placed on those beliefs"),
    number("quantity_deviation", "That order over `optimal_quantity`, less 1"),
    _LOSS,
    _COST_DEVIATION,
)

RISK = _table(
    "risk",
    "SKU",
    *_KEYS,
    text("safer_side", "`under`, `over` or `equal`: which 10% order error loses less"),
    text(
        "most_sensitive_to",
        "`mean`, `std`, `underage` or `overage`; null when no single error costs anything",
    ),
    _amount("worst_case_loss", "Largest loss in `parameter_sensitivity`"),
)

SWEEPABLE = tuple(column.name for column in PARAMETERS if column.name not in ("budget_group", "fixed_order"))

SCENARIOS = _table(
    "scenarios",
    "scenario and SKU that it touches",
    *_KEYS,
    text("scenario", "Its name, followed by any swept values", required=True),
    text("scenario_group", "Its name alone, shared by the steps of a sweep", required=True),
    *DECISION_AND_OUTCOME,
    _amount("quantity_change", "Against the base order, with no budget on either side"),
    _amount("profit_change", "Likewise"),
    text("warnings", "As in `policies`"),
    *(
        Column(column.name, column.dtype, "The swept value; null unless this column is swept")
        for column in PARAMETERS
        if column.name in SWEEPABLE and column.name != "distribution"
    ),
    *DAYS_COVERED,
    *STOCK_OUTCOME,
)

BUDGET_RESULTS = _table(
    "budgets",
    "budget group",
    _RUN,
    text("budget_group", "As given", required=True),
    _amount("limit", "As given", required=True),
    _amount("spent", "Sum of the group's `purchase_cost`", required=True),
    _amount("unconstrained_spend", "What it would spend with no limit", required=True),
    number("shadow_price", "Profit that one more unit of money would add; null when `over_limit`"),
    _amount("expected_profit", "Sum of the group's `expected_profit`", required=True),
    _amount("profit_bound", "`expected_profit` plus the most that any other orders within the limit could add"),
    text("status", "`slack`, `binding` or `over_limit`", required=True),
)

LIMIT_RESULTS = _table(
    "shared_limits",
    "group that a line of `shared_limits` makes",
    _RUN,
    Column("line", pl.Int64(), "That line, counted like `row` in `rejected`", required=True),
    text("group_by", "As given", required=True),
    text("group", "The group's value of that column", required=True),
    text("per", "As given"),
    text("per_value", "The group's value of that column"),
    text("measure", "As given", required=True),
    *(number(name, "As given") for name in ("minimum", "maximum", "fee", "free_from")),
    number("total", "Of the orders placed, in the measure", required=True),
    number("unconstrained_total", "What it would be with no limit", required=True),
    _amount("fee_paid", "Not taken off any SKU's `expected_profit`", required=True),
    text("status", "`slack`, `binding`, `dropped`, `over_limit` or `below_minimum`", required=True),
    Column("problem", pl.Int64(), "The same for groups that are linked by their SKUs", required=True),
    number("gap", "The most profit, after fees, that any other orders could add to that problem", required=True),
)

BUDGET_FRONTIER = _table(
    "budget_frontier",
    "budget group and spending level",
    _RUN,
    text("budget_group", "As given", required=True),
    number("spend", "Money available", required=True),
    number("share_of_limit", "`spend` over the limit: 1.1 is 10% more"),
    number("expected_profit", "What that money earns", required=True),
)

CHANGES = _table(
    "changes",
    "SKU whose order moved, came or went since the previous published run",
    *_KEYS,
    text("change", "`moved`, `came` or `went`", required=True),
    _amount("previous_quantity", "Null for a SKU that came"),
    _amount("order_quantity", "Null for a SKU that went, or is now rejected"),
    _amount("profit_change", "Change in `expected_profit`, counting an absent SKU as 0"),
    text(
        "changed_inputs",
        "Inputs that differ: columns, `price_breaks`, `open_orders`, a demand source, `budget` or `shared_limits`",
    ),
    *DAYS_COVERED,
)

CALIBRATED = (50, 80, 95)  # percent

BACKTEST = _table(
    "backtest",
    "SKU, period and method",
    *_KEYS,
    Column("period", pl.Date(), "First day of the period", required=True),
    text("method", "`policy`, `recent`, `sample_quantile`, `normal`, `distribution_free` or `mean`", required=True),
    _amount("order_quantity", "Decided from earlier periods alone", required=True),
    _amount("demand", "What was sold in the period", required=True),
    _amount("realised_profit", "The order's profit at that demand", required=True),
    _amount("mismatch_cost", "Cost of its leftovers and lost sales", required=True),
    _amount("sales", "Demand that the order served"),
    _amount("expected_demand", "Mean demand that the method believed in"),
    _amount("expected_sales", "Sales that it promised"),
    Column("sold_out", pl.Boolean(), "True when `demand` is only a lower bound"),
    *(number(f"quantile_{level}", f"The {level}% quantile of the demand that it believed in") for level in CALIBRATED),
)

STOCK_BACKTEST = _table(
    "stock_backtest",
    "SKU with a lead, cover or shelf life, period and method",
    *_KEYS,
    Column("period", pl.Date(), "First day of the period", required=True),
    text(
        "method",
        "`policy`, or `up_to_plus_0`, `_1` or `_2`: up to the mean demand of lead, cover and so many periods",
        required=True,
    ),
    _amount("order_quantity", "Ordered at its start", required=True),
    _amount("demand", "What was sold in the period", required=True),
    _amount("lost_sales", "Demand that found no stock", required=True),
    _amount("waste", "Units that expired, or were salvaged as their cover ended", required=True),
    _amount("stock", "Units carried into the next period", required=True),
    _amount("lost_margin", "Margin and penalty of the lost sales", required=True),
    _amount("waste_cost", "Cost of the waste, less its salvage", required=True),
    _amount("holding_cost", "Cost of carrying the stock", required=True),
)

RUN_TABLES = {
    table.name: table
    for table in (
        POLICIES,
        REJECTED,
        INPUTS,
        INPUT_PRICE_BREAKS,
        INPUT_DEMAND,
        INPUT_OPEN_ORDERS,
        COVER_DEMAND,
        SHELF_DEMAND,
        STOCK_PROJECTION,
        RECENT_SALES,
        DEMAND_FACTORS,
        EVAI,
        ORDER_SENSITIVITY,
        PARAMETER_SENSITIVITY,
        RISK,
        SCENARIOS,
        BUDGET_RESULTS,
        BUDGET_FRONTIER,
        LIMIT_RESULTS,
        CHANGES,
    )
}
BACKTEST_TABLES = {table.name: table for table in (BACKTEST, STOCK_BACKTEST, REJECTED)}
OUTPUT_TABLES = RUN_TABLES | BACKTEST_TABLES
