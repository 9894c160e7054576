"""The output tables. Their columns are fixed, whatever the input holds."""

from dataclasses import replace

import polars as pl

from newsvendor.schemas.input_columns import HISTORY_PARAMETERS, LOCATION, PARAMETERS, SKU
from newsvendor.schemas.inputs import INPUT_TABLES
from newsvendor.schemas.table import KEY, Column, Rule, Table, number, text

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


def _as_published(column: Column) -> Column:
    """Return an input column as an output one. A time is published as its day."""
    return replace(column, dtype=pl.Date()) if column.dtype.is_temporal() else column


def _amount(name: str, description: str, *, required: bool = False) -> Column:
    return number(name, description, required=required, additive=True)


DECISION_AND_OUTCOME = (
    text("model", "`classical`, or the row's features joined by `+`", required=True),
    text(
        "distribution",
        "The shape of demand used; `tabled`, `forecast` or `empirical` if it came from a table",
        required=True,
    ),
    _amount("order_quantity", "**What to order**: whole packs, within the rules and any limit", required=True),
    _amount("optimal_quantity", "The best order before rounding to packs, with no budget", required=True),
    number("unit_cost_paid", "Cost of one unit after price breaks and early discounts", required=True),
    _amount("purchase_cost", "`unit_cost_paid` × `order_quantity`", required=True),
    _amount("expected_profit", "Average profit of `order_quantity`, over all that demand may be", required=True),
    _amount("expected_sales", "Average units sold"),
    _amount("expected_leftover", "Average good units left at the end"),
    _amount("expected_lost_sales", "Average units wanted by customers who balk or find the shelf empty"),
    number("fill_rate", "Share of demand served: 0.98 is 98 of every 100 units wanted"),
    number("in_stock_probability", "Chance that the shelf never empties; null for distribution-free demand"),
    _amount("mismatch_cost", "Expected cost of leftovers and lost sales"),
    number(
        "critical_ratio",
        "The chance of having enough that pays best. If one too few costs 3 and one too many 1, it is 3/(3 + 1)",
    ),
    number("purchase_time", "Purchase timing: when to buy, from 0 (earliest) to `purchase_window`"),
    _amount("expected_cost", "Purchase timing: purchase and holding costs less salvage"),
    number("reservation_discount", "Reservation: the discount to offer on bookings"),
    _amount("reserved_quantity", "Reservation: units expected to be booked"),
)

DAYS_COVERED = (
    Column(
        "arrives_on",
        pl.Date(),
        "First day that the order is for; null if the run has no dates, or that day no delivery",
    ),
    Column("covers_until", pl.Date(), "Last day that the order is for"),
)
STOCK_OUTCOME = (
    _amount("expected_stock_at_arrival", "Other stock on the shelf on `arrives_on`, with open orders due then"),
    _amount("expected_waste", "With `shelf_periods`, the order's units that will expire; else `expected_leftover`"),
    _amount("order_packs", "`order_quantity` / `pack_size`; null where any amount can be bought"),
)

POLICIES = _table(
    "policies",
    "solved SKU",
    *_KEYS,
    *DECISION_AND_OUTCOME,
    _amount("gain_over_classical", "Extra profit over an order that ignores the features in `model`"),
    _amount("gain_over_current", "Extra profit over ordering `current_order`"),
    text("budget_group", "As given"),
    _amount("unbudgeted_quantity", "What `order_quantity` would be with no shared limit, budget or `fixed_order`"),
    text("demand_source", "`columns`, `demand_tables`, `forecasts` or `history`"),
    _amount("demand_mean", "Average demand over all the periods that the order must last"),
    number("demand_std", "Its standard deviation. Over a cover, only of the part that other stock can't serve"),
    text("warnings", "Warning codes, separated by commas; null for none"),
    text("ignored_columns", "The columns behind a `column_ignored` warning"),
    *DAYS_COVERED,
    *STOCK_OUTCOME,
    text("moved_by", "The limit, or `fixed_order`, that took the order away from `unbudgeted_quantity`"),
    text("move_reason", "Why the order moved, in words"),
    _amount("move_cost", "The profit that this SKU gave up by the move"),
    _amount(
        "expected_margin",
        "As `expected_profit`, but stock on hand and on order counts at its cost. It is 0 on a night with no delivery",
    ),
    _amount("lost_before_arrival", "Average units wanted, and not in stock, before the next delivery can arrive"),
    _amount("stock_to_expire", "Average units of the stock on hand and on order that will expire unsold"),
    carries_other_columns=True,
)

REJECTED = _table(
    "rejected",
    "rejected input row",
    _RUN,
    replace(SKU, required=False),
    LOCATION,
    text("table", "The input table, or `scenarios` for a SKU that a scenario made invalid", required=True),
    text("scenario", "The scenario's name, if `table` is `scenarios`"),
    Column("row", pl.Int64(), "Line of a text file or row of a sheet; in Parquet, counted from 1"),
    text("rules", "Codes of every rule broken, separated by commas", required=True),
    text("message", "For each rule: the column, the value found and the remedy", required=True),
    text("given", "The row as it was given, as a JSON object"),
)

INPUTS = _table(
    "inputs",
    "solved SKU, after mapping and defaults",
    *_KEYS,
    *map(_as_published, PARAMETERS),
    text("demand_source", "As in `policies`"),
    number("cover_stock", "Stock on hand and on order that is set against `cover_demand`"),
    number("spare_stock", "Stock beyond `cover_stock` that is expected to be left when the cover ends"),
    number("carry_cost", "Cost of holding one leftover unit until it sells"),
    Column("no_delivery", pl.Boolean(), "True when the order would arrive on none of `delivery_days`"),
)


def _record_of(table: Table) -> Table:
    """Return the output table that records the lines of an input table as they were used."""
    columns = (_as_published(each) for each in table.columns if each.name not in KEY)
    return _table(f"input_{table.name}", f"{table.grain}, for a solved SKU", *_KEYS, *columns)


INPUT_RECORDS = {each.name: each for each in (_record_of(each) for each in INPUT_TABLES.values() if each.is_recorded)}

INPUT_DEMAND = _table(
    "input_demand",
    "possible demand of a SKU, from a table, forecast or history",
    *_KEYS,
    text("demand_source", "`demand_tables`, `forecasts` or `history`", required=True),
    number("quantity", "Demand", required=True),
    number("probability", "Chance of exactly `quantity`; for `forecasts`, of at most `quantity`", required=True),
)

PERIOD_DEMAND = _table(
    "period_demand",
    "SKU with a cover and period whose forecast its order rests on",
    *_KEYS,
    Column("period", pl.Date(), "First day of the period", required=True),
    _amount("demand_mean", "Average demand in the period", required=True),
    number("demand_std", "Its standard deviation", required=True),
    _amount("season", "Units of `demand_mean` that are due to a strong season in earlier years"),
    _amount("holiday", "Units of `demand_mean` that are due to public holidays and the days before them"),
)

STOCK_LOTS = _table(
    "stock_lots",
    "lot on hand at the start, for a SKU with stock counts, receipts or accepted orders",
    *_KEYS,
    _amount("quantity", "Units", required=True),
    Column("expires_on", pl.Date(), "The last day on which they sell; null if that is unknown or over a year away"),
    Column("counted_on", pl.Date(), "The day of the count from which the stock was followed; null if it had none"),
)

ORDER_BOOK = _table(
    "order_book",
    "accepted line",
    *_KEYS,
    text("order_number", "Its purchase order, as in `export`", required=True),
    text("accepted_run_id", "The run whose order it is", required=True),
    text("acceptance", "The same for all lines that were accepted together", required=True),
    Column("planned_from", pl.Date(), "The first day that the run planned", required=True),
    _amount("suggested_quantity", "The run's `order_quantity`", required=True),
    _amount("quantity", "Units ordered, after any edit", required=True),
    number("unit_cost_paid", "Cost of one unit at that quantity", required=True),
    Column("arrives_on", pl.Date(), "When it is due", required=True),
    Column("covers_until", pl.Date(), "Last day that it is for", required=True),
    _amount("received", "Units that have arrived; null once the line is too old to be followed"),
    Column("received_on", pl.Date(), "When the last of them arrived"),
    text(
        "status",
        "`open`, `overdue`, `received`, `short`, `lapsed` (too late to count on), `not_ordered` (edited to 0), or "
        "`closed` (too old to be followed)",
        required=True,
    ),
    _amount("edit_gain", "Estimated margin that an edit gained over the suggestion, once the line's days are over"),
)

SCORECARD = _table(
    "scorecard",
    "SKU and finished period that an accepted run planned",
    *_KEYS,
    Column("period", pl.Date(), "First day of the period", required=True),
    _amount("sales", "Units sold", required=True),
    _amount("expected_sales", "What the last accepted run before the period expected, with any edits", required=True),
    _amount("waste", "Units that expired, or were salvaged as their cover ended", required=True),
    _amount("expected_waste", "Likewise expected", required=True),
    _amount("margin", "Sales × (price − cost), less waste × (cost − salvage) and holding", required=True),
    _amount("expected_margin", "Likewise expected", required=True),
    Column("sold_out", pl.Boolean(), "True when stock ran out"),
)

# This table describes the output folder, and is kept beside the runs as runs.parquet.
RUNS = _table(
    "runs",
    "kept run",
    _RUN,
    Column("planned_from", pl.Date(), "The first day that it planned"),
    Column("finished_at", pl.Datetime("us"), "When it finished, in UTC", required=True),
    text("failed_checks", "The names of the checks that it failed, separated by commas; null for none"),
    Column("latest", pl.Boolean(), "True for the published run", required=True),
    Column("accepted", pl.Boolean(), "True when some of its orders are in the order book", required=True),
    Column("rolled_back", pl.Boolean(), "True when it was rolled back", required=True),
)

SALES_ADJUSTMENTS = _table(
    "sales_adjustments",
    "SKU and period of the last half year whose sales the forecast did not take as they are",
    *_KEYS,
    Column("period", pl.Date(), "First day of the period", required=True),
    text("adjustment", "`unusual_sale`, `gap`, or `borrowed` for the last period of a borrowed history", required=True),
    _amount("quantity", "Units sold; for `borrowed`, the other SKU's recent mean", required=True),
    _amount("counted_as", "Units that the forecast counted instead; null for a gap, which is left out"),
)

_POINT = (number("quantity", "Units", required=True), number("probability", "Chance of that quantity", required=True))
COVER_DEMAND = _table("cover_demand", "possible demand over a cover, allowing for uncertain stock", *_KEYS, *_POINT)
SHELF_DEMAND = _table("shelf_demand", "possible demand over a shelf life that other stock can't serve", *_KEYS, *_POINT)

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
    "SKU and period with known sales, among its last 13 periods (28 if they are days)",
    *_KEYS,
    Column("period", pl.Date(), "First day of the period", required=True),
    _amount("quantity", "Units sold", required=True),
    Column("sold_out", pl.Boolean(), "True when stock ran out"),
)

DEMAND_FACTORS = _table(
    "demand_factors",
    "component of a SKU's forecast, in the first period planned",
    *_KEYS,
    text(
        "factor",
        "`usual level`, a driver, `public holiday`, `weekday`, `strong season`, `launch_mean`, "
        "or `recent sales and season` for the rest",
        required=True,
    ),
    _amount("quantity", "Units that it adds. A SKU's lines add up to that period's mean demand", required=True),
)

EVAI = _table(
    "evai",
    "SKU and reference distribution",
    *_KEYS,
    text("reference_distribution", "The shape that demand is supposed really to have", required=True),
    number("robust_quantity", "Best order knowing only the mean and standard deviation"),
    number("informed_quantity", "Best order knowing that shape too"),
    number("guaranteed_profit", "The robust order's profit under the worst distribution"),
    number("robust_profit", "The robust order's profit under the reference"),
    number("informed_profit", "The informed order's profit under the reference"),
    number("evai", "`informed_profit` − `robust_profit`: what knowing the distribution is worth"),
    number("guarantee_gap", "`informed_profit` − `guaranteed_profit`"),
)

_LOSS = _amount("profit_loss", "Profit given up, if the inputs are right")
_COST_DEVIATION = number("cost_deviation", "`profit_loss` as a share of the best order's mismatch cost")

ORDER_SENSITIVITY = _table(
    "order_sensitivity",
    "SKU and order error",
    *_KEYS,
    number("quantity_error", "The order's error against `optimal_quantity`: −0.1 is 10% too few", required=True),
    _amount("quantity", "The wrong order"),
    _LOSS,
    number("profit_deviation", "−`profit_loss` as a share of the best order's absolute profit"),
    _COST_DEVIATION,
    number("fill_rate", "Share of demand that the wrong order serves"),
    number("eoq_cost_deviation", "The same figure in the economic order quantity (EOQ) model"),
    Column("amplifies", pl.Boolean(), "True when `cost_deviation` is larger than the error"),
)

PARAMETER_SENSITIVITY = _table(
    "parameter_sensitivity",
    "SKU and combination of wrong estimates",
    *_KEYS,
    number("mean_error", "Error in the estimate of mean demand: 0.1 is 10% too high", required=True),
    number("std_error", "Error in the estimate of its standard deviation", required=True),
    number("underage_error", "Error in the estimated cost of one unit too few", required=True),
    number("overage_error", "Error in the estimated cost of one unit too many", required=True),
    number("ratio_deviation", "The resulting error in the critical ratio, as a share of the true one"),
    _amount("quantity", "The order that those estimates lead to"),
    number("quantity_deviation", "That order's error, as a share of `optimal_quantity`"),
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
        "The costliest estimate to get wrong: `mean`, `std`, `underage` or `overage`; null if none costs anything",
    ),
    _amount("worst_case_loss", "Largest loss in `parameter_sensitivity`"),
)

_NOT_SWEEPABLE = (
    "budget_group",
    "fixed_order",
    "last_sale_date",
    "lead_working_days",
    *(column.name for column in HISTORY_PARAMETERS),
)
SWEEPABLE = tuple(column.name for column in PARAMETERS if column.name not in _NOT_SWEEPABLE)

SCENARIOS = _table(
    "scenarios",
    "scenario and SKU that it touches",
    *_KEYS,
    text("scenario", "Its name, followed by any swept values", required=True),
    text("scenario_group", "Its name alone, shared by the steps of a sweep", required=True),
    *DECISION_AND_OUTCOME,
    _amount("quantity_change", "The scenario's order less the base order, with no budget on either"),
    _amount("profit_change", "The change in expected profit, on the same terms"),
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
    number("shadow_price", "Profit from raising the limit by 1; null when `over_limit`"),
    _amount("expected_profit", "Sum of the group's `expected_profit`", required=True),
    _amount("profit_bound", "`expected_profit` plus the most that any other orders within the limit could add"),
    text("status", "`slack` (no order was cut), `binding` (some were) or `over_limit`", required=True),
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
    number("total", "The total of the group's orders, in `measure`", required=True),
    number("unconstrained_total", "What it would be with no limit", required=True),
    _amount("fee_paid", "The fee due. It is not taken off any SKU's `expected_profit`", required=True),
    text("status", "`slack`, `binding`, `dropped`, `over_limit` or `below_minimum`", required=True),
    Column("problem", pl.Int64(), "A number shared by groups that are solved together", required=True),
    number("gap", "The most profit, after fees, that any other orders could add to that problem", required=True),
)

BUDGET_FRONTIER = _table(
    "budget_frontier",
    "budget group and spending level",
    _RUN,
    text("budget_group", "As given", required=True),
    number("spend", "Money available", required=True),
    number("share_of_limit", "`spend` as a share of the limit: 1.1 is 10% more"),
    number("expected_profit", "What that money earns", required=True),
)

CHANGES = _table(
    "changes",
    "SKU that is new, gone or ordered differently since the previous published run",
    *_KEYS,
    text("change", "`moved` (the order changed), `came` (a new SKU) or `went` (it is gone)", required=True),
    _amount("previous_quantity", "The previous run's order; null for a new SKU"),
    _amount("order_quantity", "This run's order; null for a SKU that is gone or rejected"),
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
    _amount("order_quantity", "What the method orders, knowing only earlier periods", required=True),
    _amount("demand", "What was sold in the period", required=True),
    _amount("realised_profit", "The order's profit at that demand", required=True),
    _amount("mismatch_cost", "Cost of its leftovers and lost sales", required=True),
    _amount("sales", "Demand that the order served"),
    _amount("expected_demand", "Mean demand that the method forecast"),
    _amount("expected_sales", "Sales that the method expected of its order"),
    Column("sold_out", pl.Boolean(), "True when stock ran out, so true demand was at least `demand`"),
    *(number(f"quantile_{level}", f"The forecast's {level}% quantile of demand") for level in CALIBRATED),
)

STOCK_BACKTEST = _table(
    "stock_backtest",
    "SKU with a lead, cover or shelf life, period and method",
    *_KEYS,
    Column("period", pl.Date(), "First day of the period", required=True),
    text(
        "method",
        "`policy` (ours), or `up_to_plus_N`: top up to the mean demand of the lead, the cover and N periods (0 to 2)",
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

# The tables that publish the lines of a portfolio.
LINE_TABLES = INPUT_RECORDS | {
    table.name: table
    for table in (
        INPUT_DEMAND,
        PERIOD_DEMAND,
        COVER_DEMAND,
        SHELF_DEMAND,
        STOCK_PROJECTION,
        RECENT_SALES,
        SALES_ADJUSTMENTS,
        STOCK_LOTS,
        ORDER_BOOK,
        SCORECARD,
        DEMAND_FACTORS,
    )
}
RUN_TABLES = {
    table.name: table
    for table in (
        *(POLICIES, REJECTED, INPUTS, *LINE_TABLES.values(), EVAI, ORDER_SENSITIVITY, PARAMETER_SENSITIVITY, RISK),
        *(SCENARIOS, BUDGET_RESULTS, BUDGET_FRONTIER, LIMIT_RESULTS, CHANGES),
    )
}
BACKTEST_TABLES = {table.name: table for table in (BACKTEST, STOCK_BACKTEST, REJECTED)}
OUTPUT_TABLES = RUN_TABLES | BACKTEST_TABLES
