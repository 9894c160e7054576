"""Shapes the order plan for the report: spend by week and supplier, and the next order for each supplier."""

from datetime import date, timedelta

import polars as pl

from newsvendor.orders.numbers import supplier_column
from newsvendor.orders.suppliers import suppliers_of
from newsvendor.outputs.report.sections import Section
from newsvendor.planning.portfolio.schedule import day_of
from newsvendor.schemas.table import KEY
from newsvendor.store.run_folder import RunFolder, planned_from

_MOST_WEEKS = 60
_MOST_IN_A_WEEK = 12
_MOST_SUPPLIERS = 100
_COLOURS = 5
_SUMS = ("planned", "on_order")


def plan_end(run: RunFolder) -> date | None:
    """Return the last day of the run's order plan, or None if it has no plan."""
    settings = run.manifest["settings"]
    if not (periods := (settings.get("plan") or {}).get("periods")):
        return None
    after: date = pl.select(day_of(pl.lit(periods), settings["history"]["period"], _start(run))).item()
    return after - timedelta(days=1)


def _start(run: RunFolder) -> pl.Expr:
    return pl.lit(planned_from(run)).cast(pl.Int64)


def _spend_of_part(run: RunFolder, part: str, supplier: str | None) -> pl.DataFrame:
    """Return by supplier and day the cost and the `lines` of planned orders, and the cost of open orders then due."""
    rows = run.part("policies", part, [*KEY, *filter(None, [supplier])])
    rows = rows.select(*KEY, suppliers_of(rows), run.part("inputs", part, ["unit_cost"]).to_series())
    planned, coming = (
        run.part(table, part, [*KEY, *columns]).join(rows, on=KEY, nulls_equal=True)
        for table, columns in (
            ("order_plan", ["ordered_on", "purchase_cost"]),
            ("input_open_orders", ["date", "quantity"]),
        )
    )
    due = pl.max_horizontal("date", pl.lit(planned_from(run)))
    sums = [
        planned.group_by("supplier", day="ordered_on").agg(planned=pl.sum("purchase_cost"), lines=pl.len()),
        coming.group_by("supplier", day=due).agg(on_order=(pl.col("quantity") * pl.col("unit_cost")).sum()),
    ]
    return pl.concat(sums, how="diagonal")


def _week_starts(start: date, end: date, period: str) -> pl.Series:
    """Return the first day of each line of spend, and then the day after the last. Days make weeks from Monday."""
    first = start - timedelta(days=start.weekday() * (period == "day"))
    starts = pl.date_range(first, end, "1mo" if period == "month" else "1w", eager=True).clip(start)
    return starts.append(pl.Series([end + timedelta(days=1)])).head(_MOST_WEEKS + 1)


def _week(spend: pl.DataFrame, coloured: list[str | None]) -> Section:
    """Return a week's totals, its largest suppliers, and the `parts` of its bar, of which the last is all the rest."""
    spend = spend.sort(pl.sum_horizontal(_SUMS), "supplier", descending=[True, False])
    rest = spend.slice(_MOST_IN_A_WEEK)
    parts = [float(spend.filter(pl.col("supplier").eq_missing(name))["planned"].sum()) for name in coloured]
    totals = spend.select(_SUMS).sum().row(0, named=True)
    return totals | {
        "parts": [*parts, totals["planned"] - sum(parts)],
        "suppliers": spend.head(_MOST_IN_A_WEEK).to_dicts(),
        "rest": rest.select(pl.col(_SUMS).sum(), count=pl.len()).row(0, named=True),
    }


def _weeks(spend: pl.DataFrame, starts: pl.Series, coloured: list[str | None]) -> list[Section]:
    """Return a line for each week. If anything falls after them, it makes a last line, which has no `days`."""
    spend = spend.with_columns(week=starts.search_sorted(spend["day"], "right") - 1)
    spend = spend.group_by("week", "supplier").agg(pl.col(_SUMS).sum())
    lengths = starts.diff().shift(-1).dt.total_days()
    weeks = [
        {"first": first, "days": days, **_week(spend.filter(week=week), coloured)}
        for week, (first, days) in enumerate(zip(starts, lengths, strict=True))
    ]
    return weeks if weeks[-1]["suppliers"] else weeks[:-1]


def _next_orders(spend: pl.DataFrame) -> pl.DataFrame:
    """Return each supplier's first order, the day of the one after it, and its total. The soonest come first."""
    orders = spend.filter(pl.col("lines") > 0).sort("day").group_by("supplier")
    firsts = orders.agg(
        pl.first("day", "planned", "lines"), then=pl.col("day").slice(1, 1).first(), total=pl.sum("planned")
    )
    return firsts.sort("day", "planned", "supplier", descending=[False, True, False])


def plan_section(run: RunFolder) -> Section:
    """Return the spend to come, which is empty if the run has no plan, or nothing is planned or on order."""
    if (end := plan_end(run)) is None:
        return {}
    names = run.parts("policies")
    supplier = supplier_column(run.part("policies", names[0]).columns)
    spend = pl.concat(_spend_of_part(run, part, supplier) for part in names)
    spend = spend.group_by("supplier", "day").agg(pl.col(*_SUMS, "lines").sum())
    if spend.is_empty():
        return {}
    start = planned_from(run)
    period = run.manifest["settings"]["history"]["period"]
    orders = _next_orders(spend)
    coloured = orders.sort("total", "supplier", descending=[True, False])["supplier"].head(_COLOURS).to_list()
    return {
        "start": start,
        "end": end,
        "unit": "month" if period == "month" else "week",
        **spend.select(_SUMS).sum().row(0, named=True),
        "coloured": coloured,
        "weeks": _weeks(spend, _week_starts(start, end, period), coloured),
        "next_orders": orders.head(_MOST_SUPPLIERS).to_dicts(),
        "supplier_count": orders.height,
    }
