"""Gathers the lines of the page from a stored run: each SKU's order, with its reasons, stock and recent sales."""

from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from newsvendor.common.arrays import blocks_of_weight
from newsvendor.orders.published import PublishedOrders
from newsvendor.orders.published_groups import memberships
from newsvendor.orders.tonight import later_days, tonights_policies
from newsvendor.outputs.explain.order_steps import order_steps
from newsvendor.outputs.explain.outlook import before_delivery, first_period_demand, likely_demand
from newsvendor.outputs.report.by_sku import as_one_text, by_sku
from newsvendor.outputs.report.other_orders import MOST_FINE, TRIAL_DISCOUNT, other_orders
from newsvendor.outputs.report.sku_lines import largest
from newsvendor.outputs.report.stock_lines import stock_columns
from newsvendor.planning.analysis.discounts import at_discount
from newsvendor.planning.analysis.solution import Solution, SolvedBatch
from newsvendor.planning.portfolio.records import RECORD_TABLES
from newsvendor.schemas.table import KEY
from newsvendor.schemas.warnings import STOCK_RISKS
from newsvendor.store.run_extract import ONLY_PART, RunExtract
from newsvendor.store.run_folder import RunFolder, planned_from
from newsvendor.store.run_tables import with_inputs

CARRIED = "carried:"  # This goes before the user's own columns, so that none has one of our names.

_EXACT = ("order_quantity", "unit_cost_paid", "purchase_time", "reservation_discount", "critical_ratio", "fill_rate")
_ROUNDED = ("expected_profit", "demand_mean", "expected_stock_at_arrival", "reserved_quantity", "move_cost")
_EXPIRING = ("expected_waste", "stock_to_expire")
_SEASON = ("expected_second_order", "season_demand_planned", "season_demand_revised")
_TEXT = ("model", "warnings", "moved_by", "move_reason", "arrives_on", "covers_until")
_INPUTS = (
    "price",
    "pack_size",
    "min_order",
    "max_order",
    "no_order_reason",
    "min_fill_rate",
    "purchase_window",
    "no_delivery",
    "opening_stock",
    "not_due",
    "yield_rate",
)
_SEASON_INPUTS = ("second_unit_cost", "sold_so_far", "booked_so_far")
_UNUSED = (
    "order_book",
    "scorecard",
    "stock_lots",
    "stock_movements",
    "stock_findings",
    "sales_adjustments",
    "demand_factors",
    "period_demand",
)
_MOST_FORECASTS = 14
# Small parts are solved together to share the fixed costs, and large ones apart to save memory.
_LINES_TOGETHER = 3_000


def _steps(batch: SolvedBatch, policies: pl.DataFrame) -> pl.DataFrame:
    """Return for each row the `steps` that move its order, the order after each, `set_by` and its `cause`."""
    steps = order_steps(batch, *(policies[name].to_numpy() for name in ("unbudgeted_quantity", "order_quantity")))
    rows, index = np.nonzero(steps.moves.T)
    names = pl.Series(steps.names)
    quantity = steps.quantity[index, rows]
    rounded = np.where(
        (quantity > 0) & (quantity < 0.005), 0.001, quantity.round(2)
    )  # A tiny order must not show as 0.
    moving = pl.DataFrame({"row": rows, "step_orders": np.where(np.isinf(quantity), np.nan, rounded)})
    listed = moving.with_columns(steps=names[index]).fill_nan(None).group_by("row", maintain_order=True)
    found = listed.agg("step_orders", pl.col("steps").str.join(",")).drop("row")
    return found.with_columns(set_by=names[steps.deciding], cause=pl.Series(steps.causes(batch.items)))


def _bought_tonight(batch: SolvedBatch, tonight: pl.DataFrame) -> SolvedBatch:
    """Return the batch with the times of purchase that an edit gets. Its published outcome stays, to compare with."""
    if batch.order.time is None:
        return batch
    return replace(batch, order=replace(batch.order, time=tonight["purchase_time"].to_numpy()[batch.rows]))


def _other_orders_and_steps(
    solution: Solution, policies: pl.DataFrame, inputs: pl.DataFrame, tonight: pl.DataFrame, *, fine: bool
) -> pl.DataFrame:
    positions = np.arange(policies.height)
    cheaper = at_discount(solution, policies["group_discount"].is_not_null().to_numpy() * TRIAL_DISCOUNT)
    found = (
        other_orders(_bought_tonight(batch, tonight), discounted.items, fine=fine)
        .hstack(_steps(batch, policies[batch.rows]))
        .hstack(likely_demand(batch.items, policies[batch.rows], inputs[batch.rows]).select(pl.all().round(1)))
        .with_columns(position=positions[batch.rows])
        for batch, discounted in zip(solution.batches, cheaper.batches, strict=True)
    )
    return pl.concat(found).sort("position").drop("position")


def _sales_and_stock(policies: pl.DataFrame, tables: dict[str, pl.DataFrame]) -> list[pl.DataFrame]:
    period = pl.col("period")
    quantity = pl.col("quantity")
    return [
        by_sku(
            policies,
            tables["recent_sales"],
            sales=quantity.round(2),
            sales_periods=as_one_text(period),
            sold_out=pl.col("sold_out").arg_true(),
        ),
        by_sku(
            policies,
            tables["stock_projection"],
            forecast=pl.col("demand").round(1).tail(_MOST_FORECASTS),
            forecast_periods=as_one_text(period.tail(_MOST_FORECASTS)),
            on_order=pl.col("arrivals").sum().round(2),
        ),
        by_sku(policies, tables["input_open_orders"], open_orders=quantity.sum().round(2)),
    ]


def _season(policies: pl.DataFrame, inputs: pl.DataFrame, markdowns: pl.DataFrame) -> list[pl.DataFrame]:
    return [
        policies.select(
            pl.col(_SEASON).round(2), timed_for_cost=pl.when(pl.col("expected_cost").is_not_null()).then(1)
        ),
        inputs.select(_SEASON_INPUTS),
        by_sku(
            policies,
            markdowns,
            markdown_discounts=pl.col("discount"),
            markdown_units=pl.col("expected_units").round(4),
        ),
    ]


def _risk(policies: pl.DataFrame, risk: pl.DataFrame) -> pl.DataFrame:
    return by_sku(
        policies,
        risk.drop_nulls("loss_probability"),
        loss_probability=pl.col("loss_probability").first(),
        tail_profit=pl.col("tail_profit").first().round(2),
    )


def _lines_of(run: RunExtract, start: date, groups: pl.DataFrame, carried: list[str], *, fine: bool) -> pl.DataFrame:
    tonight = tonights_policies(run, ONLY_PART)
    policies = run.table("policies").with_columns(tonight["arrives_on"])
    tables = {name: run.table(name) for name in RECORD_TABLES if name not in _UNUSED}
    inputs = tables["inputs"]
    whole = with_inputs(policies, inputs)
    members = memberships(groups, whole).group_by("index").agg(groups="number", group_amounts="amount")
    at_stake = inputs.select(
        (pl.lit(policies[risk.units]) * risk.unit_loss).round(2).alias(warning.code)
        for warning, risk in STOCK_RISKS.items()
    )
    frames = [
        policies.select(*KEY, *_EXACT, pl.col(_ROUNDED).round(2), pl.col(_TEXT).cast(pl.String)),
        pl.DataFrame([policies[name].alias(CARRIED + name) for name in carried]),
        inputs.select(_INPUTS),
        at_stake,
        policies.select(pl.col(_EXPIRING).round(1)),
        before_delivery(policies, tables["stock_projection"]).select(pl.all().round(1)),
        first_period_demand(policies, run.table("open_forecasts")).select(pl.all().round(1)),
        _other_orders_and_steps(PublishedOrders.of(tables, policies).solution(), policies, inputs, tonight, fine=fine),
        later_days(run, ONLY_PART, policies).cast(pl.String).to_frame("buy_on"),
        *_sales_and_stock(policies, tables),
        *_season(policies, inputs, run.table("markdowns")),
        *stock_columns(run, start, policies),
        _risk(policies, run.table("risk", [*KEY, "loss_probability", "tail_profit"])),
        policies.select(index=pl.int_range(pl.len()))
        .join(members, "index", "left", maintain_order="left")
        .drop("index"),
    ]
    lines = pl.DataFrame([column for each in frames for column in each])
    return lines.with_columns(
        pl.col("critical_ratio", "fill_rate").round(4),
        pl.when(pl.col("need_low").is_not_null()).then(pl.col("first_low", "first_high")),
        on_order=pl.coalesce("open_orders", "on_order"),
        expected_waste=pl.when(pl.col("model").str.contains("shelf_life")).then("expected_waste"),
    ).drop("open_orders")


def solved_lines(run: RunFolder, groups: pl.DataFrame, carried: list[str], count: int) -> pl.DataFrame:
    """Return at most `count` SKUs in the run's order: those with the largest spend plus profit lost to a limit."""
    sizes = pl.concat(
        run.part("policies", part, ["purchase_cost", "move_cost"]).select(
            size=pl.col("purchase_cost") + pl.col("move_cost").fill_null(0).abs(),
            part=pl.lit(part),
            row=pl.int_range(pl.len()),
        )
        for part in run.parts("policies")
    )
    chosen = sizes[np.sort(largest(sizes["size"].to_numpy(), count))]
    parts = [(own["part"][0], own["row"]) for own in chosen.partition_by("part")]
    together = (parts[each] for each in blocks_of_weight(np.array([len(rows) for _, rows in parts]), _LINES_TOGETHER))
    return pl.concat(
        _lines_of(RunExtract(run, dict(some)), planned_from(run), groups, carried, fine=chosen.height <= MOST_FINE)
        for some in together
        if some
    )


def rejected_lines(run: RunFolder, carried: list[str], count: int) -> pl.DataFrame:
    """Return the first `count` rejected rows of `skus`, with the reason and these columns of the user's."""
    rows = pl.concat(run.part("rejected", part).filter(table="skus").head(count) for part in run.parts("rejected"))
    rows = rows.head(count)
    given = rows["given"].str.json_decode(pl.Struct(dict.fromkeys([*carried, "sku"], pl.String)))
    own = (given.struct.field(name).alias(CARRIED + name) for name in carried)
    return rows.select(*KEY, "row", *own, rules="rules", rejection="message")
