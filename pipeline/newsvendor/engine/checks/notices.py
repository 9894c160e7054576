"""Warnings about a run as a whole."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np
import polars as pl

from newsvendor.common.clock import local_day
from newsvendor.common.wording import count_of, listed, money
from newsvendor.engine.checks.failed_checks import old_sales
from newsvendor.engine.execution.tally import RISKS_SHOWN, Totals
from newsvendor.engine.stages.combine_risk import risk_notices
from newsvendor.engine.stages.fit_limits import FittedLimits
from newsvendor.engine.stages.read import RoutedInput
from newsvendor.inputs.history.calendar import CHAIN
from newsvendor.inputs.history.periods import as_day, period_number
from newsvendor.inputs.run_config import RunConfig
from newsvendor.inputs.settings.scenario import Scenario
from newsvendor.outputs.report.attention import LineNotice
from newsvendor.outputs.report.sku_lines import LATER
from newsvendor.planning.analysis.scenarios import MOVED, blanks_in
from newsvendor.planning.portfolio.keys import loose
from newsvendor.schemas.inputs import BUDGETS, SHARED_LIMITS
from newsvendor.schemas.manifest import RunManifest
from newsvendor.schemas.warnings import NAMED_WARNINGS, STOCK_RISKS, Finding, Note

_NAMES_SHOWN = 10
_LONG_PAST_DAYS = 31
_TERMS = ("minimum", "maximum", "fee")


def _of_scenario(scenario: Scenario, totals: Totals) -> Iterator[str]:
    matched = totals.counts("scenarios")[scenario.name]
    if not matched:
        yield f"Scenario '{scenario.name}' matches no solved SKU. Check its where, which is case-sensitive."
    if moved := totals.counts(MOVED)[scenario.name]:
        yield (
            f"Scenario '{scenario.name}' orders again, and ignores the fixed orders and limits that moved the orders "
            f"of {count_of(moved, 'SKU')}. To score the orders that were placed, give it keep_orders = true."
        )
    for column, blank in totals.counts(blanks_in(scenario)).items():
        # Most columns are blank on many rows by design. A mean is blank only where a range sets demand.
        if blank and (blank == matched or column == "demand_mean"):
            advice = " Scale demand_min, demand_mode and demand_max too." * (column == "demand_mean")
            ranged = {"demand_min", "demand_max"} <= {*scenario.scale, *scenario.add, *scenario.sweep_scale}
            if not (advice and ranged):
                skus = count_of(blank, "SKU")
                yield f"Scenario '{scenario.name}' changes {column}, which is blank on {skus}.{advice}"


def run_notices(routed: RoutedInput, totals: Totals, fitted: FittedLimits) -> list[str]:
    """Return all of a run's notices: those from reading, and then those from solving."""
    return [
        *routed.notices,
        *_of_a_late_feed(routed.plan.config),
        *_of_an_old_start(routed.plan.config),
        *_of_findings(totals),
        *_of_stock_risks(totals),
        *_of_named_warnings(totals),
        *_of_later_purchases(totals, routed.plan.config),
        *_noted(totals),
        *fitted.notices,
        *risk_notices(routed.plan, totals, has_limits=any(each.height for each in fitted.tables.values())),
        *_unused(routed, totals),
        *_over_limit(fitted.budgets),
        *_of_shared_limits(routed, fitted.limits),
    ]


def _of_a_late_feed(config: RunConfig) -> Iterator[str]:
    """Warn if a start that was taken from the input is already past. Much older sales fail a check instead."""
    calendar = config.history and config.calendar
    period = config.settings.history.period
    if config.settings.run.start or not config.start:
        return
    first = period_number(np.array([config.timeline.first_day]), period)
    if calendar and calendar.last_day:
        if old_sales(calendar.last_day, config.settings):
            return
        first = calendar.first_open(int(first[0]), np.array([CHAIN]))
    elif not config.horizon:
        return  # an order for one period may be for any period
    if first[0] < period_number(np.array(as_day(config.today)), period):
        yield (
            f"The first period planned, from {config.start}, is already over. It follows the last sales, or else is "
            "the forecast's first. Bring those up to date, or set start to today."
        )


def _of_an_old_start(config: RunConfig) -> Iterator[str]:
    if (start := config.settings.run.start) and (days := (config.today - start).days) > _LONG_PAST_DAYS:
        yield (
            f"start is {start}, which was {count_of(days, 'day')} ago, so these orders are for the past. Unless you "
            "are replaying it, remove start under [run], or move it on."
        )


def unchanged_start(config: RunConfig, earlier: Sequence[RunManifest]) -> list[str]:
    """Warn if a run on an earlier day had the same `start`, and its period has lately ended."""
    start = config.settings.run.start
    history = config.settings.history
    if start is None or (config.today - start).days > _LONG_PAST_DAYS:
        return []
    first, current = period_number(np.array([as_day(start), as_day(config.today)]), history.period)
    days_run = [
        local_day(datetime.fromisoformat(each["started_at"]), history.timezone)
        for each in earlier
        if each["settings"].get("run", {}).get("start") == str(start)
    ]
    if first >= current or min(days_run, default=config.today) >= config.today:
        return []
    return [
        f"start is still {start}, as in the run of {min(days_run)}, so these orders are for a period that began "
        f"{count_of((config.today - start).days, 'day')} ago. Remove start under [run], or move it on."
    ]


def _of_later_purchases(totals: Totals, config: RunConfig) -> Iterator[str]:
    if not (count := totals.counts("later_days").total()):
        return
    names = ", ".join(list(totals.counts("later_names"))[:RISKS_SHOWN])
    notice = (
        f"Tonight's orders leave out {count_of(count, 'SKU')} best bought later: {names}"
        f"{', and others in later_purchases' * (count > RISKS_SHOWN)}. Run again then."
    )
    if undated := totals.counts("later")["undated"]:
        notice += (
            f" For {count_of(undated, 'SKU')} with no dates, purchase_window counts {config.timeline.period}s from "
            "each run's start. A later run puts the purchase off again, unless you lower purchase_window or give "
            "demand_from and demand_until."
        )
    yield notice


def _noted(totals: Totals) -> dict[str, LineNotice]:
    notices = {}
    ages = {}
    for column, count in (+totals.counts("notes")).items():
        note, subject = Note.of_column(column)
        if note is Note.COUNT_ROLLED_FORWARD:
            ages[int(subject)] = count
        # A buyer who gives some rows a second order has left the others without one on purpose.
        elif note is not Note.NO_SECOND_ORDER or not totals.counts("reorders")["possible"]:
            notices[note.value.format(skus=count_of(count, "SKU"), subject=subject)] = LineNotice(column, count)
    if ages:
        age = "up to " * (len(ages) > 1) + count_of(max(ages), "day")
        count = sum(ages.values())
        notice = Note.COUNT_ROLLED_FORWARD.value.format(skus=count_of(count, "SKU"), subject=age)
        notices[notice] = LineNotice(Note.COUNT_ROLLED_FORWARD.about(max(ages)), count)
    return notices


def _of_findings(totals: Totals) -> dict[str, LineNotice | None]:
    """Return a notice for each kind of line in `stock_findings`, with the lines that have the most at stake."""
    notices = {}
    for kind in Finding:
        if (whole := totals.counts(f"all finding {kind.code}"))["skus"]:
            dearest = totals.counts(f"finding {kind.code}").most_common(RISKS_SHOWN)
            lines = "; ".join(f"{money(cents / 100)} for {name}" for name, cents in dearest)
            more = "; and others in stock_findings" * (whole["lines"] > RISKS_SHOWN)
            headline = kind.value.format(skus=count_of(whole["skus"], "SKU"))
            notice = f"{headline}. At stake is {money(whole['cents'] / 100)}: {lines}{more}."
            notices[notice] = None if kind.warning else LineNotice(kind.code, whole["skus"])
    return notices


def _of_stock_risks(totals: Totals) -> Iterator[str]:
    """Say what expiry and empty shelves will cost, with the dearest SKUs first."""
    for warning, risk in STOCK_RISKS.items():
        code = warning.code
        if (whole := totals.counts(f"all {code}"))["skus"]:
            dearest = ", ".join(
                f"{name} {money(cents / 100)}" for name, cents in totals.counts(code).most_common(RISKS_SHOWN)
            )
            total = risk.headline.format(count_of(whole["skus"], "SKU"), money(whole["cents"] / 100))
            yield f"{total}: {dearest}{', and others' if whole['skus'] > RISKS_SHOWN else ''}."


def _of_named_warnings(totals: Totals) -> Iterator[str]:
    for warning, what in NAMED_WARNINGS.items():
        code = warning.code
        if count := totals.counts("warnings")[code]:
            names = listed(list(totals.counts(code))[:RISKS_SHOWN]) + ", and others" * (count > RISKS_SHOWN)
            yield f"{what.format(count_of(count, 'SKU'))} ({code}): {names}."


def line_notices(totals: Totals, config: RunConfig) -> dict[str, LineNotice | None]:
    """Return the notices that are about some SKUs, with None for those whose SKUs all carry a warning."""
    later = LineNotice(LATER, totals.counts("later_days").total())
    return {
        **dict.fromkeys([*_of_stock_risks(totals), *_of_named_warnings(totals)]),
        **dict.fromkeys(_of_later_purchases(totals, config), later),
        **_of_findings(totals),
        **_noted(totals),
    }


def _unused(routed: RoutedInput, totals: Totals) -> list[str]:
    """Return notices of the scenarios and budgets that found nothing to act on."""
    notices = [notice for scenario in routed.plan.settings.scenarios for notice in _of_scenario(scenario, totals)]
    used = set(totals.counts("budget_groups"))
    limited = set(routed.whole.get(BUDGETS.name, BUDGETS.empty())["budget_group"])
    if used - limited:
        notices.append(
            f"No limit is set for budget_group {listed(sorted(used - limited))}, so it orders freely. "
            "Give it one in budgets."
        )
    spellings = pl.DataFrame({"group": sorted(used ^ limited)}, {"group": pl.String})
    for alike in spellings.group_by(loose("group").alias("loose"), maintain_order=True).agg("group")["group"].to_list():
        if len(alike) > 1:
            notices.append(f"skus and budgets spell a budget_group as {listed(alike)}. Make them the same in both.")
    if limited - used:
        notices.append(
            f"budgets has a limit for {listed(sorted(limited - used))}, but no solved SKU is in that group. "
            "Check the spelling, or remove the limit."
        )
    return notices


def _over_limit(budgets: pl.DataFrame) -> list[str]:
    over = budgets.filter(status="over_limit").with_columns(
        more=pl.col("spent") + pl.col("committed") - pl.col("limit")
    )
    shown = over.select("budget_group", "limit", "spent", "committed", "more").head(_NAMES_SHOWN)
    notices = [
        f"Budget '{group}' is over its limit of {limit:,.2f}: "
        + f"with the {committed:,.2f} already accepted, " * (committed > 0)
        + ("its fixed orders, fill rates and timed purchases need" if spent else "it needs")
        + f" {math.ceil(round(100 * more, 6)) / 100:,.2f} more. Raise the limit, or order less."
        for group, limit, spent, committed, more in shown.iter_rows()
    ]
    if over.height > _NAMES_SHOWN:
        notices.append(
            f"In all, {over.height:,} budgets are over their limits and need {over['more'].sum():,.2f} more."
        )
    return notices


def _of_shared_limits(routed: RoutedInput, groups: pl.DataFrame) -> Iterator[str]:
    lines = routed.whole.get(SHARED_LIMITS.name)
    idle = groups.clear() if lines is None else lines.join(groups, on="line", how="anti", maintain_order="left")
    if idle.height:
        names = [
            f"row {line} ({column}{f' = {group!r}' if group else ''})"
            for line, column, group in idle["line", "group_by", "group"].iter_rows()
        ]
        yield (
            f"shared_limits matches no solved SKU on {listed(names, quoted=False)}. "
            "Check the spelling, which is case-sensitive."
        )
    if lines is not None and (empty := lines.filter(pl.all_horizontal(pl.col(_TERMS).is_null()))).height:
        rows = listed([f"row {line}" for line in empty["line"]], quoted=False)
        yield f"shared_limits has no minimum, maximum or fee on {rows}, which limits nothing. Fill one in."
    faults = {
        "over_limit": (
            "maximum",
            "above its maximum of {}: fixed orders, timed purchases and fill rates alone need that",
        ),
        "below_minimum": ("minimum", "below its minimum of {}: an order is forced, and no allowed top-up reaches it"),
    }
    for status, (term, words) in faults.items():
        broken = groups.filter(status=status)
        for group, where, measure, total, limit in (
            broken["group", "per_value", "measure", "total", term].head(_NAMES_SHOWN).iter_rows()
        ):
            at = f" at {where!r}" if where else ""
            yield f"'{group}'{at} has {total:,.2f} in {measure}, {words.format(f'{limit:,.2f}')}."
        if broken.height > _NAMES_SHOWN:
            yield f"In all, {broken.height:,} groups of shared_limits are {status}."
