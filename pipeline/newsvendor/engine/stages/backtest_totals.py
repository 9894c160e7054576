"""Adds up a backtest's tables into its manifest."""

import math
from typing import Literal

import polars as pl

from newsvendor.common.wording import count_of
from newsvendor.engine.execution.partitions import PartitionPlan
from newsvendor.engine.execution.tally import Tally, Totals, rejection_counts, summed
from newsvendor.inputs.history.periods import as_date
from newsvendor.planning.backtest.own_forecasts import DOUBTS, OwnForecasts
from newsvendor.planning.backtest.replay import STOCK_METHODS
from newsvendor.planning.backtest.single_orders import METHODS, OWN_METHOD
from newsvendor.schemas.manifest import BacktestManifest, BacktestPeriod, Calibration, CommonFacts, MethodTotals
from newsvendor.schemas.outputs import CALIBRATED

_SUMMED = (
    "mismatch_cost",
    "realised_profit",
    "demand",
    "sales",
    "expected_demand",
    "expected_sales",
    *(f"{kind}_{level}" for kind in ("promised", "achieved") for level in CALIBRATED),
)
_STOCK_SUMMED = (
    "demand",
    "lost_sales",
    "waste",
    "stock",
    "lost_margin",
    "waste_cost",
    "holding_cost",
    "fees",
    "discounts",
)
_SOLD_OUT = " sold out"
_BESIDE_OWN = " beside own"  # marks the sums over what the user's forecasts cover


def backtest_tally(
    solved: int, table: pl.DataFrame, stock: pl.DataFrame, rejected: pl.DataFrame, own: OwnForecasts | None = None
) -> Tally:
    """Return the tally of so many `solved` rows, given their lines of `backtest`, `stock_backtest` and `rejected`."""
    by_method = {
        f"{method}{_SOLD_OUT * sold_out}": table.filter(method=method, sold_out=sold_out)
        for method in METHODS
        for sold_out in (False, True)
    }
    covered = table.filter(has_own_forecast=True, sold_out=False)
    by_method |= {f"{method}{_BESIDE_OWN}": covered.filter(method=method) for method in (OWN_METHOD, *METHODS)}
    return Tally(
        counts={
            "rows": {
                "solved": solved,
                "decisions": table.filter(method="policy").height,
                "own_forecasts": by_method[f"policy{_BESIDE_OWN}"].height,
                "stock_lines": stock.height,
                "sold_out": by_method[f"policy{_SOLD_OUT}"].height,
            },
            "doubts": own.doubts if own else {},
            **rejection_counts(rejected),
        },
        sums={f"{method} {name}": summed(lines[name]) for method, lines in by_method.items() for name in _SUMMED}
        | {
            f"stock {method} {name}": summed(stock.filter(method=method)[name])
            for method in STOCK_METHODS
            for name in _STOCK_SUMMED
        },
    )


def own_forecast_notices(totals: Totals) -> list[str]:
    """Say how much of the backtest the user's forecasts leave out, and why."""
    rows = totals.counts("rows")
    covered, scored = rows["own_forecasts"], rows["decisions"] - rows["sold_out"]
    notices = [
        "Of your forecasts for the tested periods, " + text.format(f"{count:,}")
        for name, text in DOUBTS.items()
        if (count := totals.counts("doubts")[name])
    ]
    if not covered:
        notices.append(
            "forecasts was not scored, as it has no usable forecast for a tested period that didn't sell out. Give "
            "past forecasts for those periods, each with its cutoff, or test more periods."
        )
    elif covered < scored:
        notices.append(
            f"forecasts covers {covered:,} of the {count_of(scored, 'order')} that were scored. Compare it with the "
            "other methods only on those, which have has_own_forecast in the backtest table."
        )
    return notices


def backtest_manifest(
    common: CommonFacts[Literal["backtest"]], plan: PartitionPlan, totals: Totals, half_lives: dict[int, float]
) -> BacktestManifest:
    sums = totals.sums()

    def share(top: str, bottom: str) -> float | None:
        return sums[top] / sums[bottom] if sums[bottom] > 0 else None

    def method_totals(method: str, kind: str) -> MethodTotals:
        return {
            "mismatch_cost": sums[f"{method}{kind} mismatch_cost"],
            "cost_ratio": share(f"{method}{kind} mismatch_cost", f"sample_quantile{kind} mismatch_cost"),
            "realised_profit": sums[f"{method}{kind} realised_profit"],
            "fill_rate_promised": share(f"{method}{kind} expected_sales", f"{method}{kind} expected_demand"),
            "fill_rate_achieved": share(f"{method}{kind} sales", f"{method}{kind} demand"),
        }

    def calibration(methods: tuple[str, ...], kind: str, count: int) -> dict[str, list[Calibration]]:
        return {
            method: [
                Calibration(
                    quantile=level / 100,
                    promised=sums[f"{method}{kind} promised_{level}"] / max(count, 1),
                    achieved=sums[f"{method}{kind} achieved_{level}"] / max(count, 1),
                )
                for level in CALIBRATED
            ]
            for method in methods
        }

    # Demand is unknown where stock ran out, and to score it at the sales would reward orders that are too small.
    rows = totals.counts("rows")
    scored = rows["decisions"] - rows["sold_out"]
    periods: list[BacktestPeriod] = [
        {
            "period": as_date(plan.config.calendar.starts[target]).isoformat(),
            "half_life": None if math.isinf(half_life) else half_life,
        }
        for target, half_life in half_lives.items()
    ]
    return {
        **common,
        "totals": {method: method_totals(method, "") for method in METHODS},
        "sold_out": {
            "decisions": rows["sold_out"],
            "totals": {method: method_totals(method, _SOLD_OUT) for method in METHODS},
        },
        "calibration": calibration(("policy", "recent", "sample_quantile", "normal"), "", scored),
        "own_forecasts": {
            "decisions": rows["own_forecasts"],
            "out_of": scored,
            "totals": {method: method_totals(method, _BESIDE_OWN) for method in (OWN_METHOD, *METHODS)},
            "calibration": calibration((OWN_METHOD, "policy"), _BESIDE_OWN, rows["own_forecasts"]),
        }
        if rows["own_forecasts"]
        else None,
        "stock": {
            method: {name: sums[f"stock {method} {name}"] for name in _STOCK_SUMMED}
            for method in STOCK_METHODS
            if rows["stock_lines"]
        },
        "periods": periods,
        "decisions": rows["decisions"],
    }
