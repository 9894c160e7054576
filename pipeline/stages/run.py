"""A run from end to end: ingest, validate and solve by partition, audit, publish."""

from __future__ import annotations

import math
from functools import partial

from newsvendor.budgets.ledger import Ledger
from newsvendor.budgets.tables import NO_BUDGETS, Budgeting, fit_budgets
from newsvendor.report.digest import digest_of
from newsvendor.report.page import render_report
from newsvendor.runner import Runner
from newsvendor.schemas.outputs import CHANGES
from newsvendor.sources.calendar import Calendar, as_date
from newsvendor.stages import partition
from newsvendor.stages.assembly import chosen_half_life
from newsvendor.stages.attempt import attempt_at
from newsvendor.stages.changes import route_previous
from newsvendor.stages.ingestion import Ingested, ingest
from newsvendor.stages.notices import over_limit_notices, portfolio_notices
from newsvendor.stages.origin import Origin
from newsvendor.stages.receipts import finish_partitions, write_parts
from newsvendor.stages.tally import Tally, Totals, counted, rejection_counts
from newsvendor.store import parts
from newsvendor.store.run_folder import Manifest, RunFolder


def run_portfolio(origin: Origin, out: str, runner: Runner) -> RunFolder:
    with attempt_at("run", origin, out) as attempt:
        staging, gone = attempt.staging, CHANGES.empty()
        ingested = runner.step("Reading input", partial(ingest, origin, staging.scratch))
        job = ingested.job
        if attempt.previous:
            gone = runner.step("Reading the previous run", partial(route_previous, ingested, attempt.previous))
        half_life = chosen_half_life(runner, job)
        with runner.in_processes(job.needs_processes):
            budgeting = _budgeting(runner, ingested, half_life)
            solve = partial(partition.solve_partition, job, half_life, budgeting.plan, staging)
            receipts, reused = finish_partitions(runner, "Validating and solving", solve, staging, job.partitions)

        # What belongs to no partition follows the last one.
        rest = {"rejected": ingested.rejected_lines, "changes": gone}
        groups = {"budgets": budgeting.budgets, "budget_frontier": budgeting.frontier}
        written = parts.combined(
            *(receipt["written"] for receipt in receipts),
            runner.step("Writing", lambda: write_parts(staging, len(receipts), rest) | write_parts(staging, 0, groups)),
        )
        last = Tally(counts={**rejection_counts(ingested.rejected_lines), "changes": counted(gone["change"])}, sums={})
        totals = Totals([*(receipt["tally"] for receipt in receipts), last])
        notices = [
            *ingested.notices,
            *portfolio_notices(ingested, totals),
            *over_limit_notices(budgeting.budgets),
        ]
        manifest = attempt.manifest(job.rows, totals, written, notices) | _summary(totals, ingested, half_life)
        manifest |= {"budgets": counted(budgeting.budgets["status"]), "partitions_reused": reused}
        digests = [*(receipt["digest"] for receipt in receipts), digest_of(rest)]
        report = partial(render_report, manifest, digests, budgeting.budgets, budgeting.frontier)
        return attempt.conclude(runner, manifest, report)


def _budgeting(runner: Runner, ingested: Ingested, half_life: float) -> Budgeting:
    job, limits = ingested.job, ingested.limits
    if limits.is_empty() or "budget_group" not in job.layout.given:
        return NO_BUDGETS
    ledger = Ledger(job.scratch / "budgets")
    opening = partial(partition.open_ledger, job, half_life, ledger, limits["budget_group"])
    return fit_budgets(runner, ledger, limits, runner.map("Fitting budgets", opening, job.partitions))


def _summary(totals: Totals, ingested: Ingested, half_life: float) -> Manifest:
    sums, rows, settings = totals.sums(), totals.counts("rows"), ingested.job.settings
    demand = sums["expected_sales"] + sums["expected_lost_sales"]
    calendar = ingested.job.calendar
    return {
        "totals": {
            **sums,
            "fill_rate": sums["expected_sales"] / demand if demand else 1.0,
            "gain_over_current": sums["gain_over_current"] if rows["with_current_order"] else None,
            "evai": sums["evai"] if settings.evai.enabled else None,
        },
        "rows_ordered": rows["ordered"],
        "rows_by_model": dict(totals.counts("models")),
        "rows_by_warning": dict(totals.counts("warnings")),
        "changes": dict(totals.counts("changes")),
        "history": _history_facts(calendar, half_life) if calendar and len(calendar.starts) else None,
    }


def _history_facts(calendar: Calendar, half_life: float) -> Manifest:
    return {
        "periods": len(calendar.starts),
        "last_period": as_date(calendar.starts[-1]).isoformat(),
        "orders_for": f"{as_date(calendar.next_start):%A %Y-%m-%d}"
        if calendar.period == "day"
        else f"one {calendar.period}",
        "half_life": None if math.isinf(half_life) else half_life,
    }
