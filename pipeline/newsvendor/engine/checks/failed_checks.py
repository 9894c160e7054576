"""Checks a run against the last few published ones and against the date, to catch a feed that has broken."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from statistics import median

from newsvendor.common.wording import count_of, money, percent
from newsvendor.engine.checks.ended_sales import ended_sales
from newsvendor.engine.checks.feed_checks import failed_feed_checks
from newsvendor.inputs.settings import Settings
from newsvendor.schemas.manifest import RunManifest
from newsvendor.store.output_folder import OutputFolder
from newsvendor.store.run_folder import RunFolder

_HISTORY_AGE_DAYS = {"day": 7, "week": 21, "month": 62}
_FEW_SKUS = 10  # Up to this many new SKUs never fail the check, however small the portfolio.
_STOCK_PERIODS = 10  # A rise in stock of up to this many periods' demand never fails the check.


def baseline_runs(folder: OutputFolder, previous: RunFolder | None, count: int) -> list[RunManifest]:
    """Return the earlier runs that the checks compare with, newest first.

    Runs that failed a check are left out, unless all of them did. A forced run starts a new baseline: it is included,
    and the runs before it are not.
    """
    chain: list[RunManifest] = []
    rolled_back = folder.rolled_back()
    while previous and len(chain) < count and not (chain and chain[-1].get("forced")):
        if previous.run_id not in rolled_back and previous.manifest["kind"] == "run":
            chain.append(previous.manifest)
        previous = folder.run(previous.manifest["previous_run_id"] or "")
    return [each for each in chain if each.get("forced") or not each.get("failed_checks")] or chain


def failed_checks(run: RunManifest, earlier: Sequence[RunManifest], settings: Settings) -> list[str]:
    """Return a message for each failed check, which starts with the check's name."""
    return [
        *failed_feed_checks(run, earlier),
        *ended_sales(int(run.get("levels", {}).get("ended", 0)), run["rows_solved"], settings),
        *_against_earlier_runs(run, earlier, settings),
        *_of_history(run, earlier, settings),
    ]


def _figures(run: RunManifest) -> dict[str, float]:
    """Return the figures that the checks compare. A run from an earlier release has no `levels`."""
    totals = run["totals"]
    return {
        "skus": run["rows_solved"],
        "spend": totals["purchase_cost"],
        "profit": totals["expected_profit"],
        "demand": totals["expected_sales"] + totals["expected_lost_sales"],
        **run.get("levels", {}),
    }


def _periods_ordered(run: RunManifest, measure: str) -> float:
    """Return how many periods of the whole portfolio's demand a run orders for, weighted by `cost` or `margin`."""
    sums = run["feed"]["sums"]
    whole = sums[f"period_{measure}"]
    return sums[f"due_{measure}"] / whole if whole else sums["due_rows"] / max(run["rows_solved"], 1)


def _figures_like(run: RunManifest, tonight: RunManifest) -> dict[str, float]:
    """Return a run's figures, scaled as if it had ordered for the same SKUs and periods as tonight's run.

    Demand is for one period. A figure is left out if the run can't provide it, such as spend on a night with no
    delivery.
    """
    figures = _figures(run)
    sums = run["feed"]["sums"]
    spend = figures.pop("spend")
    rows = max(run["rows_solved"], 1)
    del figures["demand"], figures["profit"]
    if sums["open_rows"]:
        figures["demand"] = sums["period_demand"] * rows / sums["open_rows"]
    due_spend = spend - sums.get("reorder_spend", 0)  # A season's second orders can't be compared with its first.
    for name, total, measure in (("spend", due_spend, "cost"), ("profit", sums["due_profit"], "margin")):
        if (then := _periods_ordered(run, measure)) and (now := _periods_ordered(tonight, measure)):
            figures[name] = total * now / then
    if stock := sums["stock_cost"] + sums["on_order_cost"]:
        figures["stock"] = stock
    return figures | {
        "cover": sums["cover"] / rows,
        "demand_cost": sums["period_cost"] * _periods_ordered(tonight, "cost"),
        "smallest_orders": min(sums["smallest_orders"], tonight["feed"]["sums"]["due_smallest_orders"]),
        "stock_rise": 2 * spend + sums["smallest_orders"] + _STOCK_PERIODS * sums["period_cost"],
    }


def _comparable(run: RunManifest, earlier: Sequence[RunManifest]) -> tuple[dict[str, float], list[dict[str, float]]]:
    """Return (this run's figures, each earlier run's figures) in a form that can be compared.

    A run whose manifest has no `feed` can't be scaled, so it gives only plain totals.
    """
    if "feed" not in run:
        return _figures(run), [_figures(each) for each in earlier]
    has_feed = any("feed" in each for each in earlier)
    unlike = ("demand", "spend", "profit", "demand_cost") if has_feed or run["feed"]["sums"]["uneven_rows"] else ()
    before = [
        _figures_like(each, run)
        if "feed" in each
        else {name: figure for name, figure in _figures(each).items() if name not in unlike}
        for each in earlier
    ]
    return _figures_like(run, run) if has_feed else _figures(run), before


def _against_earlier_runs(run: RunManifest, earlier: Sequence[RunManifest], settings: Settings) -> Iterator[str]:
    now, before = _comparable(run, earlier)
    limits = settings.checks

    def highest(name: str) -> float:
        return max(each.get(name, 0) for each in before)

    def outside(name: str, what: str, setting: str, shown: Callable[[float], str], slack: float = 0) -> Iterator[str]:
        seen = [each[name] for each in before if name in each]
        factor = getattr(limits, setting)
        if not seen or name not in now:
            return
        low = min(seen)
        high = max(seen)
        least = min(low / factor, low * factor, low - slack)
        most = max(high * factor, high / factor, high + slack)
        if not least <= now[name] <= most:
            was = shown(low) if shown(low) == shown(high) else f"{shown(low)} to {shown(high)}"
            runs = "the last run" if len(seen) == 1 else f"the last {len(seen)} runs"
            if name in ("spend", "profit") and "feed" in run and run["feed"]["sums"]["uneven_rows"]:
                runs += ", scaled to tonight's deliveries"
            yield f"{name}: {what} is {shown(now[name])}, against {was} in {runs}. Check the input, or raise {setting}."

    if not before:
        return
    more = now["skus"] - max(each["skus"] for each in before)
    if not 0 <= more <= _FEW_SKUS:
        yield from outside("skus", "the number of SKUs solved", "skus_factor", "{:,.0f}".format)
    yield from outside("price", "the mean price", "prices_factor", money)
    yield from outside("unit_cost", "the mean unit cost", "prices_factor", money)
    yield from outside("demand", "expected demand", "totals_factor", "{:,.0f}".format)
    yield from outside("cover", "the mean cover in periods", "totals_factor", "{:,.1f}".format)
    if now.get("stock", 0) > highest("stock"):
        yield from outside("stock", "the cost of stock and open orders", "totals_factor", money, highest("stock_rise"))
    # With stock on hand, spend may rightly swing from nothing to a large catch-up order, so it gets more slack.
    worth = highest("demand_cost")
    stocked = any(each.get("stocked") for each in (now, *before))
    last_spend = next((each["spend"] for each in before if "spend" in each), 0)
    slack = stocked * max(2 * worth + highest("smallest_orders"), last_spend)
    yield from outside("spend", "spend", "totals_factor", money, slack)
    # A profit near zero changes by a large factor for no reason.
    yield from outside("profit", "expected profit", "totals_factor", money, 0.05 * worth + stocked * 2 * worth)


def old_sales(last_day: date, settings: Settings) -> list[str]:
    """Return a message if the sales history ends too long ago. This check needs no earlier run."""
    allowed = settings.checks.history_age_days
    allowed = _HISTORY_AGE_DAYS[settings.history.period] if allowed is None else allowed
    days = ((settings.run.start or settings.today()) - last_day).days
    if days - 1 <= allowed:
        return []
    until = f"the start, {settings.run.start}" if settings.run.start else "today"
    return [
        f"history_age: sales end on {last_day}, {count_of(days, 'day')} before {until}. "
        "Export them again, set start for a past date, or raise history_age_days."
    ]


def _of_history(run: RunManifest, earlier: Sequence[RunManifest], settings: Settings) -> Iterator[str]:
    history = run["history"]
    limits = settings.checks
    if not history:
        return
    yield from old_sales(date.fromisoformat(history["last_day"]), settings)
    seen = [past["stopped_share"] for each in earlier if (past := each["history"]) and "stopped_share" in past]
    if seen and history["stopped_share"] - median(seen) > limits.stopped_share:
        yield (
            f"stopped_sales: {percent(history['stopped_share'])} of SKUs sold steadily and then stopped, against "
            f"{percent(median(seen))} before. Check that the export has them all, or raise stopped_share."
        )
