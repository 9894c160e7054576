"""Formats a SKU's published demand, stock projection, outcome and inputs as lines for the terminal."""

from collections.abc import Callable, Iterator

import polars as pl

from newsvendor.common.wording import aligned, count_of, money, percent, printable
from newsvendor.outputs.explain.explained_sku import ExplainedSku, record
from newsvendor.outputs.explain.lookup import FoundSku
from newsvendor.outputs.explain.outlook import before_delivery, first_period_demand, likely_demand
from newsvendor.outputs.explain.phrases import as_typed, clipped, day, share, signed, units
from newsvendor.schemas.input_columns import PARAMETERS
from newsvendor.schemas.outputs import POLICIES
from newsvendor.schemas.sku_terms import UNLIMITED_SHELF

_SALES_SHOWN = 8
_MOST_PERIODS = 16
_COLUMNS = {"stock": "Stock", "arrivals": "Arrives", "demand": "Demand", "sales": "Sells", "expired": "Expires"}


def _shortened(number: float) -> str:
    """Format an input to four decimals, or to six digits if it is below one. A formula may give many more."""
    return as_typed(round(number, 4) if abs(number) >= 1 else float(f"{number:.6g}"))


_FIGURES: dict[str, tuple[str, Callable[[float], str]]] = {
    "unit_cost_paid": ("Unit cost paid", _shortened),
    "purchase_cost": ("Spend", money),
    "expected_margin": ("Expected margin", money),
    "expected_profit": ("Expected profit", money),
    "expected_sales": ("Expected sales", units),
    "expected_markdown_units": ("Expected markdown sales", units),
    "expected_second_order": ("Expected second order", units),
    "expected_leftover": ("Expected leftover", units),
    "expected_waste": ("Of which will expire", units),
    "expected_lost_sales": ("Expected lost sales", units),
    "lost_before_arrival": ("Lost before the delivery", units),
    "stock_to_expire": ("Other stock that will expire", units),
    "fill_rate": ("Fill rate", percent),
    "in_stock_probability": ("Chance of staying in stock", percent),
    "purchase_time": ("Time to buy", units),
    "expected_cost": ("Expected cost", money),
    "reservation_discount": ("Discount on bookings", percent),
    "reserved_quantity": ("Expected bookings", units),
    "gain_over_current": ("Gain over current_order", money),
}


def _rounded(quantity: float) -> str:
    return units(round(quantity, 1))


def demand_lines(found: FoundSku, explained: ExplainedSku) -> list[str]:
    """Return the recent sales, and the forecast's breakdown if demand came from history."""
    factors = found.lines("demand_factors")
    sales = found.lines("recent_sales")
    lines = []
    if "usual level" in factors["factor"]:
        (_, usual), *others = factors.select("factor", "quantity").rows()
        drivers = found.run.manifest["settings"]["history"]["drivers"]
        table = [["Usual level", _rounded(usual)]]
        for name, quantity in others:
            label = f"Effect of {printable(name)}" if name in (*drivers, "launch_mean") else name.capitalize()
            table.append([label, signed(_rounded(quantity))])
        table.append(["Expected in the first period", _rounded(factors["quantity"].to_numpy().sum())])
        lines.append(aligned(table))
        if drivers:
            lines.append(
                "An effect is against the driver's usual value, and includes that of other items at the location."
            )
    if sales.height:
        last = sales.tail(_SALES_SHOWN)
        sold = (units(quantity) + "*" * bool(out) for quantity, out in last.select("quantity", "sold_out").iter_rows())
        mark = " (* sold out)" if last.select(pl.col("sold_out").any()).item() else ""
        lines.append(f"Recent sales, up to {last['period'][-1]}: {', '.join(sold)}{mark}")
    lines += [*_adjustment_lines(found, explained), *_calendar_lines(found, explained), *_season_lines(explained)]
    return [*lines, *_range_lines(found, explained)]


def _range_lines(found: FoundSku, explained: ExplainedSku) -> Iterator[str]:
    policies = found.lines("policies")
    ends = record(likely_demand(explained.items, policies, found.lines("inputs")))
    if ends["need_low"] is not None:
        ends |= record(first_period_demand(policies, found.lines("open_forecasts")))
    for kind, what in (
        ("demand", "the demand that the order is for"),
        ("first", "demand in the order's first period"),
        ("need", "the demand that other stock leaves for the order"),
    ):
        if ends.get(f"{kind}_low") is not None:
            low, high = (_rounded(ends[f"{kind}_{end}"]) for end in ("low", "high"))
            yield f"8 times in 10, {what} is {low if low == high else f'{low} to {high}'}."


def _season_lines(explained: ExplainedSku) -> Iterator[str]:
    """Yield a table that compares the revised demand with the plan, for an order placed during the season."""
    given = explained.inputs
    policy = explained.policy
    if policy["season_demand_revised"] is not None:
        plan = policy["season_demand_planned"], policy["season_demand_planned"] * given["share_so_far"]
        revised = policy["season_demand_revised"], given["sold_so_far"]
        figures = ([_rounded(each) for each in (so_far, whole - so_far, whole)] for whole, so_far in (plan, revised))
        table = [[label, *line] for label, line in zip(("Plan", "Revised"), figures, strict=True)]
        yield aligned([["", "So far", "To come", "Season"], *table])
        if (seen := given["share_in_stock"]) is not None and seen < 0.995:
            yield f"Its sales could be seen for {percent(seen)} of the season so far. The rest is estimated."
        if abs(signal := given["group_signal_mean"] or 0) >= 0.1:
            side = "ahead of their plans, which raises" if signal > 0 else "behind their plans, which lowers"
            yield f"The others in its group are {side} its demand too."


def markdown_lines(found: FoundSku) -> list[str]:
    steps = found.lines("markdowns").select("discount", "price", "expected_units").rows()
    table = [[f"{share(discount)} off", money(price), _rounded(sold)] for discount, price, sold in steps]
    return [aligned([["Step", "Price", "Expected units"], *table])] if table else []


def _adjustment_lines(found: FoundSku, explained: ExplainedSku) -> Iterator[str]:
    """Yield a sentence for each adjustment to the sales history, and for what replaces a new item's missing history."""
    adjustments = found.lines("sales_adjustments")
    inputs = explained.inputs
    for period, sold, counted in adjustments.filter(adjustment="unusual_sale")[
        "period", "quantity", "counted_as"
    ].rows():
        yield f"The unusual sale of {units(sold)} on {period} counts as {_rounded(counted)}, an ordinary high one."
    if len(gap := adjustments.filter(adjustment="gap")["period"]):
        span = f"{count_of(len(gap), 'period')} from {gap[0]} to {gap[-1]}"
        yield f"Nothing sold in {span}. That is too long for chance, so it is left out as a gap."
    for period, sold, counted in adjustments.filter(adjustment="borrowed")["period", "quantity", "counted_as"].rows():
        lender = " at ".join(
            printable(each) for each in (inputs["like_sku"] or inputs["sku"], inputs["like_location"]) if each
        )
        scaled = f"{_rounded(sold)} a period count as {_rounded(counted)}"
        yield f"Up to {period} it borrows the history of {lender}, whose {scaled}."
    if "launch_mean" in found.lines("demand_factors")["factor"]:
        yield f"Its demand starts from the launch_mean of {units(inputs['launch_mean'])}, which gives way to its sales."


def _calendar_lines(found: FoundSku, explained: ExplainedSku) -> Iterator[str]:
    """Say what seasons, holidays and the end of the item's sale do to the days that the order is for."""
    first = explained.policy["arrives_on"]
    last = explained.policy["covers_until"]
    covered = found.lines("period_demand").filter(pl.col("period").is_between(first, last)) if first else None
    for name, cause in (("season", "The strong season of earlier years"), ("holiday", "Public holidays")):
        if covered is not None and abs(effect := covered[name].to_numpy().sum()) >= 0.05:
            yield f"{cause}: {signed(_rounded(effect))} over the days that the order is for."
    if (end := explained.inputs["last_sale_date"]) and "last_sale_date" not in (
        explained.policy["ignored_columns"] or ""
    ):
        yield f"Nothing sells after its last_sale_date, {end}."


def movement_lines(found: FoundSku) -> list[str]:
    """Return a table that takes the last count to tonight's stock. Of a long time, it sums all but the last week."""
    lines = found.lines("stock_movements")
    if lines.height < 2:
        return []
    is_summed = (pl.int_range(pl.len()) > 0) & (pl.col("date") < pl.col("date").max() - pl.duration(days=6))
    lines = lines.with_columns(is_summed=is_summed)
    earlier = lines.filter("is_summed")
    table = [
        [day(when), kind, units(quantity), units(stock)]
        for when, kind, quantity, stock in lines.filter(~pl.col("is_summed"))[
            "date", "kind", "quantity", "stock"
        ].rows()
    ]
    totals = earlier.group_by("kind", maintain_order=True).agg(pl.sum("quantity"))
    table[1:1] = [[f"Up to {day(earlier['date'][-1])}", kind, units(quantity), ""] for kind, quantity in totals.rows()]
    for line in table:
        line[1] = line[1].replace("_", " ")
    return [aligned([["Day", "", "Units", "Stock"], *table], left=2)]


def lot_lines(found: FoundSku) -> list[str]:
    """Say where the stock on hand comes from and when it expires, if it was counted or followed."""
    lots = found.lines("stock_lots")
    if lots.is_empty():
        return []
    dated = [
        f"{units(quantity)} until {day(last)}"
        for quantity, last in lots.drop_nulls("expires_on")["quantity", "expires_on"].rows()
    ]
    source = f"the count of {day(counted)}" if (counted := lots["counted_on"][0]) else "the order book, with no count"
    return [f"{units(lots['quantity'].to_numpy().sum())} on hand, from {source}{': ' * bool(dated)}{', '.join(dated)}."]


def stock_lines(found: FoundSku, explained: ExplainedSku) -> list[str]:
    """Return the projection from today's stock, through arrivals and expected sales, to the delivery."""
    periods = found.lines("stock_projection")
    policy = explained.policy
    if periods.is_empty():
        due = sum(found.lines("input_open_orders")["quantity"])
        if not due:
            return []
        stock = explained.inputs["opening_stock"]
        arriving = policy["expected_stock_at_arrival"]
        return [f"{units(stock)} on hand, and {units(arriving - stock)} of the {units(due)} on order come in time."]
    lines = [
        [
            day(period["period"]),
            *(_rounded(period[name]) for name in _COLUMNS),
            "<- the order arrives" * (period["period"] == policy["arrives_on"]),
        ]
        for period in periods.iter_rows(named=True)
    ]
    if len(lines) > _MOST_PERIODS:
        middle = range(_MOST_PERIODS // 2, len(lines) - 4)
        kept = [line for index, line in enumerate(lines) if line[-1] or index not in middle]
        lines = [*kept, [f"({len(lines) - len(kept)} not shown)", *[""] * (len(_COLUMNS) + 1)]]
    table = aligned([["Without the order", *_COLUMNS.values(), ""], *lines])
    if policy["arrives_on"] is None:
        return [table]
    stock, demand = (_rounded(policy[name]) for name in ("expected_stock_at_arrival", "demand_mean"))
    sold, expired = (round(each or 0, 1) for each in before_delivery(found.lines("policies"), periods).row(0))
    gone = [f"Before the delivery, about {units(sold)} will sell and {units(expired)} expire."] * bool(sold or expired)
    return [table, *gone, f"Expect {stock} in stock at delivery, against demand of {demand} until the cover ends."]


def outcome_lines(explained: ExplainedSku) -> list[str]:
    known = {name: shown for name, shown in _FIGURES.items() if explained.policy[name] is not None}
    if explained.items.expiry is None:
        known.pop("expected_waste", None)
    if explained.policy["expected_margin"] == explained.policy["expected_profit"]:
        known.pop("expected_margin", None)
    for name in ("lost_before_arrival", "stock_to_expire"):
        if (explained.policy[name] or 0) < 0.005:
            known.pop(name, None)
    if "expected_markdown_units" in known:
        known["expected_sales"] = ("Expected full-price sales", units)
    lines = [aligned([[label, shown(explained.policy[name])] for name, (label, shown) in known.items()])]
    if "expected_second_order" in known:
        lines.append("Spend is the first order's. Profit, sales and leftovers include the second.")
    if explained.policy["season_demand_revised"] is not None:
        lines.append("These figures are for the rest of the season.")
    if explained.policy["distribution"] == "distribution_free":
        lines.append("Profit and fill rate are the worst case over all demand with this mean and spread.")
    return lines


def _spread(explained: ExplainedSku) -> str:
    """Word the policy's `demand_std`, which over a cover is only that of the demand that other stock can't serve."""
    policy = explained.policy
    spread = f", standard deviation {units(policy['demand_std'])}"
    if explained.inputs["cover_stock"] is None or not policy["expected_stock_at_arrival"]:
        return spread
    if policy["demand_std"] < 0.005 and not policy["order_quantity"] and policy["expected_lost_sales"] < 0.005:
        return ", all of which other stock serves"
    return f"{spread} in what other stock can't serve"


def input_lines(explained: ExplainedSku) -> list[str]:
    """Return the SKU's inputs, without the columns that are at their defaults."""
    policy = explained.policy
    source = "" if policy["demand_source"] == "columns" else f", from {policy['demand_source']}"
    demand = f"mean {units(policy['demand_mean'])}{_spread(explained)}"
    lines = [["model", policy["model"]], ["demand", f"{policy['distribution']}{source}: {demand}"]]
    for column in PARAMETERS:
        value = explained.inputs[column.name]
        value = "no limit" if column.name == "shelf_periods" and (value or 0) >= UNLIMITED_SHELF else value
        value = str(value) if value and column.dtype.is_temporal() else value
        in_demand = column.name == "distribution" or (column.name in policy and policy[column.name] == value)
        if column.name == "max_order" and explained.inputs["no_order_reason"]:
            lines.append(["no_order_reason", explained.inputs["no_order_reason"]])
        elif value not in (None, column.default) and (column.name == "budget_group" or not in_demand):
            # Demand from another table was computed and not typed, so it is rounded like any quantity.
            shown = units if source and column.name.startswith("demand_") else _shortened
            lines.append([column.name, printable(clipped(value)) if isinstance(value, str) else shown(value)])
    for each in explained.breaks:
        quantity, cost, salvage = (_shortened(each[name]) for name in ("min_quantity", "unit_cost", "salvage"))
        lines.append(["price break", f"from {quantity}: unit_cost {cost}, salvage {salvage}"])
    carried = {name: value for name, value in policy.items() if name not in POLICIES.dtypes and value is not None}
    lines += [[printable(clipped(text)) for text in (name, str(value))] for name, value in carried.items()]
    return [aligned(lines, left=2)]
