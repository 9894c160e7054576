"""Checks a run against the last few published ones and against the date, to catch a feed that has broken."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from statistics import median

from newsvendor.schemas.manifest import RunManifest
from newsvendor.settings import Settings
from newsvendor.store.output_folder import OutputFolder
from newsvendor.store.run_folder import RunFolder
from newsvendor.wording import count_of, money, percent

_HISTORY_AGE_DAYS = {"day": 7, "week": 21, "month": 62}
_FEW_SKUS = 10  # So many SKUs may be added at once, however small the portfolio.


def baseline_runs(folder: OutputFolder, previous: RunFolder | None, count: int) -> list[RunManifest]:
    """Return the runs to compare with, newest first.

    A run that failed a check is left out, unless all did. A forced run is kept, and the runs before it are not.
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
    return [*_against_earlier_runs(run, earlier, settings), *_of_history(run, earlier, settings)]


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


def _against_earlier_runs(run: RunManifest, earlier: Sequence[RunManifest], settings: Settings) -> Iterator[str]:
    now, before, limits = _figures(run), [_figures(each) for each in earlier], settings.checks

    def outside(name: str, what: str, setting: str, shown: Callable[[float], str], slack: float = 0) -> Iterator[str]:
        seen, factor = [each[name] for each in before if name in each], getattr(limits, setting)
        if not seen:
            return
        low, high = min(seen), max(seen)
        least, most = min(low / factor, low * factor, low - slack), max(high * factor, high / factor, high + slack)
        if not least <= now[name] <= most:
            was = shown(low) if shown(low) == shown(high) else f"{shown(low)} to {shown(high)}"
            runs = "the last run" if len(seen) == 1 else f"the last {len(seen)} runs"
            yield f"{name}: {what} is {shown(now[name])}, against {was} in {runs}. Check the input, or raise {setting}."

    if not before:
        return
    more = now["skus"] - max(each["skus"] for each in before)
    if not 0 <= more <= _FEW_SKUS:
        yield from outside("skus", "the number of SKUs solved", "skus_factor", "{:,.0f}".format)
    yield from outside("price", "the mean price", "prices_factor", money)
    yield from outside("unit_cost", "the mean unit cost", "prices_factor", money)
    yield from outside("demand", "expected demand", "totals_factor", "{:,.0f}".format)
    # With stock on hand, a night may rightly buy nothing or catch up on all its demand.
    worth = max(each.get("demand_cost", 0) for each in before)
    stocked = any(each.get("stocked") for each in (now, *before))
    yield from outside("spend", "spend", "totals_factor", money, stocked * max(2 * worth, before[0]["spend"]))
    # A profit near zero changes by a large factor for no reason.
    yield from outside("profit", "expected profit", "totals_factor", money, 0.05 * worth + stocked * 2 * worth)


def old_sales(last_day: date, settings: Settings) -> list[str]:
    """Return a message if the sales history ends too long ago. This check needs no earlier run."""
    allowed = settings.checks.history_age_days
    allowed = _HISTORY_AGE_DAYS[settings.history.period] if allowed is None else allowed
    days = ((settings.run.start or date.today()) - last_day).days
    if days - 1 <= allowed:
        return []
    until = f"the start, {settings.run.start}" if settings.run.start else "today"
    return [
        f"history_age: sales end on {last_day}, {count_of(days, 'day')} before {until}. "
        "Export them again, set start for a past date, or raise history_age_days."
    ]


def _of_history(run: RunManifest, earlier: Sequence[RunManifest], settings: Settings) -> Iterator[str]:
    history, limits = run["history"], settings.checks
    if not history:
        return
    yield from old_sales(date.fromisoformat(history["last_day"]), settings)
    seen = [past["stopped_share"] for each in earlier if (past := each["history"]) and "stopped_share" in past]
    if seen and history["stopped_share"] - median(seen) > limits.stopped_share:
        yield (
            f"stopped_sales: {percent(history['stopped_share'])} of SKUs sold steadily and then stopped, against "
            f"{percent(median(seen))} before. Check that the export has them all, or raise stopped_share."
        )
