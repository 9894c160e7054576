"""The output tables about orders, and the list of all. Their columns are fixed, whatever the input holds."""

from dataclasses import replace

import polars as pl

from newsvendor.schemas.accuracy_tables import FORECAST_ACCURACY, OPEN_FORECASTS
from newsvendor.schemas.analysis_tables import (
    EVAI,
    ORDER_SENSITIVITY,
    PARAMETER_SENSITIVITY,
    PORTFOLIO_RISK,
    RISK,
    SCENARIOS,
)
from newsvendor.schemas.group_break_tables import GROUP_BREAK_RESULTS, GROUP_TIERS
from newsvendor.schemas.input_columns import LOCATION, SKU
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
from newsvendor.schemas.plan_tables import ORDER_PLAN, STOCK_LEVELS
from newsvendor.schemas.record_tables import (
    COVER_DEMAND,
    DEMAND_FACTORS,
    HOLDING_TIME,
    INPUT_DEMAND,
    INPUT_RECORDS,
    INPUTS,
    PERIOD_DEMAND,
    RECENT_SALES,
    SALES_ADJUSTMENTS,
    SHELF_DEMAND,
    STOCK_FINDINGS,
    STOCK_LOTS,
    STOCK_MOVEMENTS,
    STOCK_PROJECTION,
)
from newsvendor.schemas.season_tables import LATER_PURCHASES, MARKDOWN_SALES, SEASON_REVIEW
from newsvendor.schemas.supplier_tables import SUPPLIERS
from newsvendor.schemas.table import Column, number, text

POLICIES = output_table(
    "policies",
    "solved SKU",
    *RUN_AND_KEY,
    *DECISION_AND_OUTCOME,
    amount("gain_over_classical", "Extra profit over an order that ignores the features in `model`"),
    amount("gain_over_current", "Extra profit over ordering `current_order`"),
    text("budget_group", "As given"),
    amount("unbudgeted_quantity", "What `order_quantity` would be with no shared limit, budget or `fixed_order`"),
    text("demand_source", "`columns`, `demand_tables`, `forecasts` or `history`"),
    amount("demand_mean", "Average demand over all the periods that the order must last"),
    number("demand_std", "Its standard deviation. Over a cover, only of the part that other stock can't serve"),
    text("warnings", "Warning codes, separated by commas; null for none"),
    text("ignored_columns", "The columns behind a `column_ignored` warning"),
    *DAYS_COVERED,
    *STOCK_OUTCOME,
    text("moved_by", "The limit, or `fixed_order`, that took the order away from `unbudgeted_quantity`"),
    text("move_reason", "Why the order moved, in words"),
    amount("move_cost", "The profit that this SKU gave up by the move; negative if it gained"),
    number("group_discount", "The share that `group_breaks` took off its cost; null for a SKU in no such group"),
    amount(
        "expected_margin",
        "As `expected_profit`, but stock on hand and on order counts at its cost. It is 0 on a night with no delivery",
    ),
    amount("lost_before_arrival", "Average units wanted, and not in stock, before the next delivery can arrive"),
    amount("stock_to_expire", "Average units of the stock on hand and on order that will expire unsold"),
    *SEASON_OUTCOME,
    carries_other_columns=True,
)

MARKDOWNS = output_table(
    "markdowns",
    "SKU and step of its markdown plan",
    *RUN_AND_KEY,
    number("discount", "As in `markdown_steps`", required=True),
    number("price", "What a unit sells for at this step", required=True),
    amount("expected_units", "Average units sold at it; 0 if salvage pays as much", required=True),
)

REJECTED = output_table(
    "rejected",
    "rejected input row",
    RUN,
    replace(SKU, required=False),
    LOCATION,
    text("table", "The input table, or `scenarios` for a SKU that a scenario made invalid", required=True),
    text("scenario", "The scenario's name, if `table` is `scenarios`"),
    Column("row", pl.Int64(), "Line of a text file or row of a sheet; in Parquet, counted from 1"),
    text("rules", "Codes of every rule broken, separated by commas", required=True),
    text("message", "For each rule: the column, the value found and the remedy", required=True),
    text("given", "The row as it was given, as a JSON object"),
)

ORDER_BOOK = output_table(
    "order_book",
    "line that was accepted, or added with `amend`",
    *RUN_AND_KEY,
    text("order_number", "Its purchase order, as in `export`", required=True),
    text("accepted_run_id", "The run whose order it is", required=True),
    text("acceptance", "The same for all lines that were accepted together", required=True),
    Column("planned_from", pl.Date(), "The first day that the run planned", required=True),
    amount("suggested_quantity", "The run's `order_quantity`", required=True),
    amount("quantity", "Units ordered, after any edit or amendment", required=True),
    number("unit_cost_paid", "Cost of one unit at that quantity", required=True),
    Column("arrives_on", pl.Date(), "When it is due", required=True),
    Column("covers_until", pl.Date(), "Last day that it is for", required=True),
    amount("received", "Units that have arrived; null once the line is too old to be followed"),
    Column("received_on", pl.Date(), "When the last of them arrived"),
    text(
        "status",
        "`open`, `overdue`, `received`, `short`, `lapsed` (too late to count on), `not_ordered` (edited to 0), "
        "`cancelled` (amended to 0) or `closed` (too old to be followed)",
        required=True,
    ),
    amount("edit_gain", "Estimated margin that an edit gained over the suggestion, once the line's days are over"),
    amount("accepted_quantity", "`quantity` before any amendment; 0 for a line that `amend` added"),
    text("budget_group", "The budget that it was accepted under"),
)

SCORECARD = output_table(
    "scorecard",
    "SKU and finished period that an accepted run planned. A dated season is one period",
    *RUN_AND_KEY,
    Column("period", pl.Date(), "First day of the period", required=True),
    amount("sales", "Units sold", required=True),
    amount("expected_sales", "What the last accepted run before the period expected, with any edits", required=True),
    amount("waste", "Units that expired, or were salvaged as their cover ended", required=True),
    amount("expected_waste", "Likewise expected", required=True),
    amount("margin", "Sales × (price − cost), less waste × (cost − salvage), holding and `order_cost`", required=True),
    amount("expected_margin", "Likewise expected", required=True),
    Column("sold_out", pl.Boolean(), "True when stock ran out"),
)

# This table describes the output folder, and is kept beside the runs as runs.parquet.
RUNS = output_table(
    "runs",
    "kept run",
    RUN,
    Column("planned_from", pl.Date(), "The first day that it planned"),
    Column("finished_at", pl.Datetime("us"), "When it finished, in UTC", required=True),
    text("failed_checks", "The names of the checks that it failed, separated by commas; null for none"),
    Column("latest", pl.Boolean(), "True for the published run", required=True),
    Column("accepted", pl.Boolean(), "True when some of its orders are in the order book", required=True),
    Column("rolled_back", pl.Boolean(), "True when it was rolled back", required=True),
)

BUDGET_RESULTS = output_table(
    "budgets",
    "budget group",
    RUN,
    text("budget_group", "As given", required=True),
    amount("limit", "As given", required=True),
    amount("spent", "Sum of the group's `purchase_cost`", required=True),
    amount("unconstrained_spend", "What it would spend with no limit", required=True),
    number("shadow_price", "Profit from raising the limit by 1, cautious under `aversion`; null when `over_limit`"),
    amount("expected_profit", "Sum of the group's `expected_profit`", required=True),
    amount(
        "profit_bound",
        "`expected_profit` plus the most that any other orders within the limit could add; that margin is "
        "in cautious profit under `aversion`",
    ),
    text("status", "`slack` (no order was cut), `binding` (some were) or `over_limit`", required=True),
    amount("committed", "What was already accepted for the same start or dated season. It counts beside `spent`"),
    amount("held_back", "What is kept for the second orders of dated seasons. It counts too"),
)

LIMIT_RESULTS = output_table(
    "shared_limits",
    "group that a line of `shared_limits` makes",
    RUN,
    Column("line", pl.Int64(), "That line, counted like `row` in `rejected`", required=True),
    text("group_by", "As given", required=True),
    text("group", "The group's value of that column", required=True),
    text("per", "As given"),
    text("per_value", "The group's value of that column"),
    text("measure", "As given", required=True),
    *(number(name, "As given") for name in ("minimum", "maximum", "fee", "free_from")),
    number("total", "The total of the group's orders, in `measure`", required=True),
    number("unconstrained_total", "What it would be with no limit", required=True),
    amount("fee_paid", "The fee due. It is not taken off any SKU's `expected_profit`", required=True),
    text("status", "`slack`, `binding`, `not_due`, `dropped`, `over_limit` or `below_minimum`", required=True),
    Column("problem", pl.Int64(), "A number shared by groups that are solved together", required=True),
    number(
        "gap",
        "The most profit, after fees, that any other orders could add to that problem; cautious under `aversion`",
        required=True,
    ),
    number("committed", "What was already accepted for the same start. It counts towards the terms, beside `total`"),
)

BUDGET_FRONTIER = output_table(
    "budget_frontier",
    "budget group and spending level",
    RUN,
    text("budget_group", "As given", required=True),
    number("spend", "Money available", required=True),
    number("share_of_limit", "`spend` and any `committed` as a share of the limit: 1.1 is 10% more"),
    number("expected_profit", "What that money earns", required=True),
)

CHANGES = output_table(
    "changes",
    "SKU that is new, gone or ordered differently since the previous published run",
    *RUN_AND_KEY,
    text("change", "`moved` (the order changed), `came` (a new SKU) or `went` (it is gone)", required=True),
    amount("previous_quantity", "The previous run's order; null for a new SKU"),
    amount("order_quantity", "This run's order; null for a SKU that is gone or rejected"),
    amount("profit_change", "Change in `expected_profit`, counting an absent SKU as 0"),
    text(
        "changed_inputs",
        "Inputs that differ: columns, `price_breaks`, `open_orders`, a demand source, `budget`, `shared_limits` or "
        "`group_breaks`",
    ),
    *DAYS_COVERED,
)

CALIBRATED = (50, 80, 95)  # percent

BACKTEST = output_table(
    "backtest",
    "SKU, period and method",
    *RUN_AND_KEY,
    Column("period", pl.Date(), "First day of the period", required=True),
    text(
        "method",
        "`policy`, `recent`, `sample_quantile`, `normal`, `distribution_free`, `mean`, or `forecasts` for your own",
        required=True,
    ),
    amount("order_quantity", "What the method orders, knowing only earlier periods", required=True),
    amount("demand", "What was sold in the period", required=True),
    amount("realised_profit", "The order's profit at that demand", required=True),
    amount("mismatch_cost", "Cost of its leftovers and lost sales", required=True),
    amount("sales", "Demand that the order served"),
    amount("expected_demand", "Mean demand that the method forecast"),
    amount("expected_sales", "Sales that the method expected of its order"),
    Column("sold_out", pl.Boolean(), "True when stock ran out, so true demand was at least `demand`"),
    *(number(f"quantile_{level}", f"The forecast's {level}% quantile of demand") for level in CALIBRATED),
    Column("has_own_forecast", pl.Boolean(), "True when the method `forecasts` has this SKU and period too"),
)

STOCK_BACKTEST = output_table(
    "stock_backtest",
    "SKU with a lead, cover, shelf life or shared limit, period and method",
    *RUN_AND_KEY,
    Column("period", pl.Date(), "First day of the period", required=True),
    text(
        "method",
        "`policy` (ours), or `up_to_plus_N`: top up to the mean demand of the lead, the cover and N periods (0 to 2)",
        required=True,
    ),
    amount("order_quantity", "Ordered at its start", required=True),
    amount("demand", "What was sold in the period", required=True),
    amount("lost_sales", "Demand that found no stock", required=True),
    amount("waste", "Units that expired, or were salvaged as their cover ended", required=True),
    amount("stock", "Units carried into the next period", required=True),
    amount("lost_margin", "Margin and penalty of the lost sales", required=True),
    amount("waste_cost", "Cost of the waste, less its salvage", required=True),
    amount("holding_cost", "Cost of carrying the stock", required=True),
    amount("fees", "The order's `order_cost`, and its share by units of any delivery fee"),
    amount("discounts", "What price breaks and group breaks took off the order's `unit_cost`"),
)

# The tables that publish the lines of a portfolio.
LINE_TABLES = INPUT_RECORDS | {
    table.name: table
    for table in (
        INPUT_DEMAND,
        PERIOD_DEMAND,
        COVER_DEMAND,
        SHELF_DEMAND,
        HOLDING_TIME,
        STOCK_PROJECTION,
        RECENT_SALES,
        SALES_ADJUSTMENTS,
        STOCK_LOTS,
        STOCK_MOVEMENTS,
        STOCK_FINDINGS,
        ORDER_BOOK,
        SCORECARD,
        DEMAND_FACTORS,
        SEASON_REVIEW,
        MARKDOWN_SALES,
    )
}
RUN_TABLES = {
    table.name: table
    for table in (
        *(POLICIES, REJECTED, INPUTS, *LINE_TABLES.values(), EVAI, ORDER_SENSITIVITY, PARAMETER_SENSITIVITY, RISK),
        *(SCENARIOS, BUDGET_RESULTS, BUDGET_FRONTIER, LIMIT_RESULTS, CHANGES, MARKDOWNS, PORTFOLIO_RISK),
        *(
            GROUP_BREAK_RESULTS,
            GROUP_TIERS,
            STOCK_LEVELS,
            ORDER_PLAN,
            SUPPLIERS,
            OPEN_FORECASTS,
            FORECAST_ACCURACY,
            LATER_PURCHASES,
        ),
    )
}
BACKTEST_TABLES = {table.name: table for table in (BACKTEST, STOCK_BACKTEST, REJECTED)}
OUTPUT_TABLES = RUN_TABLES | BACKTEST_TABLES
