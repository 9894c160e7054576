"""Counts and exact totals, which each partition reports and the run adds up."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import TypedDict

import numpy as np
import polars as pl

from newsvendor.common import exact_sums
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.schemas.record_tables import STOCK_FINDINGS
from newsvendor.schemas.sku_terms import DATED, IN_SEASON, PURCHASE_TIMING, SECOND_ORDER
from newsvendor.schemas.table import KEY, SKU_NAME
from newsvendor.schemas.warnings import NAMED_WARNINGS, STOCK_RISKS
from newsvendor.schemas.working_columns import OWNER

LEVEL = "level "  # This starts the names of the sums that only the checks use.
RISKS_SHOWN = 5


class Tally(TypedDict):
    """A partition's counts and exact sums. It is plain JSON, because a checkpoint holds it."""

    counts: dict[str, dict[str, int]]
    sums: dict[str, list[float]]


def counted(values: pl.Series) -> dict[str, int]:
    if values.null_count() == len(values):
        return {}
    return dict(values.drop_nulls().rename("value").value_counts().iter_rows())


def codes_counted(values: pl.Series) -> dict[str, int]:
    """Count each code in a column of codes that are separated by commas."""
    counts: Counter[str] = Counter()
    for codes, count in counted(values).items():
        counts.update(dict.fromkeys(codes.split(","), count))
    return dict(counts)


def summed(values: pl.Series) -> list[float]:
    """Return a column's exact sum, as the digits that `Totals` adds up."""
    return [float(digit) for digit in exact_sums.total(values.drop_nulls().to_numpy())]


def rejection_counts(rejected: pl.DataFrame) -> dict[str, dict[str, int]]:
    return {"rejected": counted(rejected["table"]), "rules": codes_counted(rejected["rules"])}


def stock_risks(policies: pl.DataFrame, rows: pl.DataFrame) -> dict[str, dict[str, int]]:
    """Return for each of STOCK_RISKS the cents at stake: in all, and for the few SKUs with the most."""
    found: dict[str, dict[str, int]] = {}
    for warning, risk in STOCK_RISKS.items():
        if (flags := rows.get_column(warning.column, default=None)) is not None and flags.any():
            cents = _cents(pl.lit(policies[risk.units]) * risk.unit_loss)
            lines = (
                rows.select(name=SKU_NAME, cents=cents).filter(flags).sort("cents", "name", descending=[True, False])
            )
            found[warning.code] = dict(lines.head(RISKS_SHOWN).rows())
            found[f"all {warning.code}"] = {"skus": lines.height, "cents": sum(lines["cents"])}
    return found


def stock_findings(portfolio: Portfolio) -> dict[str, dict[str, int]]:
    """Return for each `Finding` the cents at stake: in all, and for the few lines with the most."""
    found: dict[str, dict[str, int]] = {}
    if (lines := portfolio.tables.get(STOCK_FINDINGS.name)) is not None:
        names = portfolio.rows.select(SKU_NAME)[lines[OWNER]].to_series()
        lines = lines.with_columns(name=pl.format("{} ({})", names, "detail"), cents=_cents(pl.col("money")))
        for (code,), own in lines.sort("cents", "name", descending=[True, False]).group_by("finding"):
            found[f"finding {code}"] = dict(own.head(RISKS_SHOWN).select("name", "cents").rows())
            found[f"all finding {code}"] = {
                "skus": own[OWNER].n_unique(),
                "lines": own.height,
                "cents": sum(own["cents"]),
            }
    return found


def _cents(money: pl.Expr) -> pl.Expr:
    return (100 * money).clip(0, 1e18).round().cast(pl.Int64)


def named_warnings(policies: pl.DataFrame, rows: pl.DataFrame) -> dict[str, dict[str, int]]:
    """Return for each of NAMED_WARNINGS the few SKUs with the most demand, and that demand."""
    found = {}
    for warning in NAMED_WARNINGS:
        if (flags := rows.get_column(warning.column, default=None)) is not None and flags.any():
            lines = policies.filter(flags).select(
                name=SKU_NAME, units=pl.col("demand_mean").clip(0, 1e18).cast(pl.Int64)
            )
            found[warning.code] = dict(lines.sort("units", "name", descending=[True, False]).head(RISKS_SHOWN).rows())
    return found


def later_counts(later: pl.DataFrame, rows: pl.DataFrame) -> dict[str, dict[str, int]]:
    """Count the later purchases by day and those with no dates, and return the cents of the few dearest."""
    if later.is_empty():
        return {}
    lines = later.select(name=pl.format("{} on {}", SKU_NAME, "ordered_on"), cents=_cents(pl.col("purchase_cost")))
    undated = later.join(
        rows.select(*KEY, "demand_from").filter(pl.col("demand_from").is_null()), KEY, nulls_equal=True
    )
    return {
        "later_days": counted(later["ordered_on"].cast(pl.String)),
        "later_names": dict(lines.sort("cents", "name", descending=[True, False]).head(RISKS_SHOWN).rows()),
        "later": {"undated": undated.height},
    }


def _days_covered(policies: pl.DataFrame, inputs: pl.DataFrame) -> dict[str, dict[str, int]]:
    """Count the rows by their first and last day, and those that are for a season.

    The days of a season with no dates are unknown, and a season that is over has none left.
    """
    is_undated = IN_SEASON | SECOND_ORDER | PURCHASE_TIMING
    seasons = inputs.select(pl.when(DATED).then(pl.lit("dated")).when(is_undated).then(pl.lit("undated"))).to_series()
    is_over = (inputs["demand_until"].cast(pl.Date) < policies["arrives_on"]).fill_null(False)
    days = policies.select("arrives_on", "covers_until").filter(seasons.ne_missing("undated") & ~is_over)
    return {each.name: counted(each.cast(pl.String)) for each in days} | {"seasons": counted(seasons)}


def tally_of(tables: Mapping[str, pl.DataFrame], counts: dict[str, dict[str, int]]) -> Tally:
    """Return the tally of a partition's tables, with these further `counts`."""
    policies = tables["policies"]
    evai = tables["evai"]
    inputs = tables["inputs"]
    plan = tables["order_plan"]
    later = tables["later_purchases"]
    levels = {"price": inputs["price"], "unit_cost": inputs["unit_cost"]}
    levels["demand_cost"] = inputs["unit_cost"] * policies["demand_mean"]
    if evai.height and "distribution_free" in policies["distribution"]:
        # A SKU with several references counts once, at their mean.
        evai = evai.select(pl.col("evai") / pl.col("evai").count().over(KEY))
    columns = ["order_quantity", "purchase_cost", "expected_profit", "expected_sales", "expected_leftover"]
    columns += ["expected_margin", "expected_lost_sales", "gain_over_classical", "gain_over_current"]
    rows = {
        "solved": policies.height,
        "stocked": int(((inputs["opening_stock"] > 0) | inputs["cover_stock"].is_not_null()).sum()),
        "with_cover": inputs["spare_stock"].count(),
        "not_due": int(inputs["not_due"].sum()),
        "warned": policies["warnings"].count(),
        "ordered": int((policies["order_quantity"] > 0).sum()),
        "planned": plan.height,
        "with_current_order": policies["gain_over_current"].count(),
    }
    is_cautious = inputs["risk_aversion"].count() > 0
    trade = {name: summed(tables["risk"][name]) for name in ("profit_given_up", "bad_season_gain") if is_cautious}
    days = (pl.col("covers_until") - pl.col("arrives_on")).dt.total_days() + 1
    daily = {"margin_per_day": summed(policies.select(pl.col("expected_margin") / days).to_series())}
    planned = {"planned_cost": summed(plan["purchase_cost"])}
    put_off = {f"later_{name}": summed(later[name]) for name in ("quantity", "purchase_cost")}
    return Tally(
        counts={
            "rows": rows,
            "warnings": codes_counted(policies["warnings"]),
            **_days_covered(policies, inputs),
            "models": counted(policies["model"]),
            "changes": counted(tables["changes"]["change"]),
            **counts,
            **rejection_counts(tables["rejected"]),
        },
        sums={**{name: summed(policies[name]) for name in columns}, "evai": summed(evai["evai"]), **trade, **daily}
        | planned
        | put_off
        | {f"{LEVEL}{name}": summed(values) for name, values in levels.items()},
    )


def tally_of_rest(rejected_lines: pl.DataFrame, changes: pl.DataFrame | None = None) -> Tally:
    """Return the tally of the lines that belong to no partition."""
    gone = {} if changes is None else counted(changes["change"])
    return Tally(counts={**rejection_counts(rejected_lines), "changes": gone}, sums={})


class Totals:
    def __init__(self, tallies: Iterable[Tally]) -> None:
        self._counts: dict[str, Counter[str]] = {}
        self._sums: dict[str, list[list[float]]] = {}
        for tally in tallies:
            for kind, counts in tally["counts"].items():
                self._counts.setdefault(kind, Counter()).update(counts)
            for name, digits in tally["sums"].items():
                self._sums.setdefault(name, []).append(digits)

    def counts(self, kind: str) -> Counter[str]:
        """Return the counts of this kind, largest first."""
        return Counter(dict(sorted(self._counts.get(kind, Counter()).items(), key=lambda pair: (-pair[1], pair[0]))))

    def sums(self) -> dict[str, float]:
        return {name: float(exact_sums.value_of(np.sum(digits, axis=0))) for name, digits in self._sums.items()}
