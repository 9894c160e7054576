"""A run's manifest: what went in, what came out, and its totals."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from datetime import UTC, datetime

import numpy as np

from newsvendor.engine.limit_fitting import FittedLimits
from newsvendor.engine.plan import PartitionPlan
from newsvendor.engine.tally import LEVEL, Totals, counted
from newsvendor.history.calendar import CHAIN, Calendar
from newsvendor.history.periods import as_date
from newsvendor.side_tables.side_table import Context
from newsvendor.store.parts import Written
from newsvendor.store.run_folder import FORMAT_VERSION
from newsvendor.store.run_tables import Manifest
from newsvendor.version import VERSION


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


@dataclass(frozen=True)
class Heading:
    """What is known of a run when it starts."""

    kind: str  # run or backtest
    run_id: str
    previous_run_id: str | None
    started_at: str
    input: str
    inputs: list[dict[str, object]]


def common_facts(heading: Heading, plan: PartitionPlan, totals: Totals, notices: list[str]) -> Manifest:
    """What the manifests of runs and backtests share."""
    rows = totals.counts("rows")
    return {
        "product": "newsvendor",
        "format_version": FORMAT_VERSION,
        "version": VERSION,
        **asdict(heading),
        "finished_at": now(),
        "settings": plan.settings.model_dump(mode="json"),
        "rows_in": plan.rows,
        "rows_solved": rows["solved"],
        "rows_rejected": totals.counts("rejected")["skus"],
        "rows_warned": rows["warned"],
        "rejected_by_table": dict(totals.counts("rejected")),
        "rejected_by_rule": dict(totals.counts("rules")),
        "warnings": notices,
        "failed_checks": [],
    }


def table_facts(written: Written) -> Manifest:
    return {
        "tables": {
            table: {"rows": sum(facts["rows"] for facts in parts.values()), "parts": parts}
            for table, parts in written.items()
        }
    }


def run_facts(plan: PartitionPlan, totals: Totals, fitted: FittedLimits) -> Manifest:
    """What a run's manifest has and a backtest's lacks."""
    sums, rows, calendar = totals.sums(), totals.counts("rows"), plan.context.calendar
    demand = sums["expected_sales"] + sums["expected_lost_sales"]
    levels = {name.removeprefix(LEVEL): sums.pop(name) for name in list(sums) if name.startswith(LEVEL)}
    levels |= {name: levels[name] / max(rows["solved"], 1) for name in ("price", "unit_cost")}
    return {
        "levels": levels | {"stocked": rows["stocked"]},
        "totals": {
            **sums,
            "fees": float(fitted.limits["fee_paid"].sum()),
            "fill_rate": sums["expected_sales"] / demand if demand else 1.0,
            "gain_over_current": sums["gain_over_current"] if rows["with_current_order"] else None,
            "evai": sums["evai"] if plan.settings.evai.enabled else None,
        },
        "days": _days(totals),
        "lingering": plan.context.lingering,
        "rows_ordered": rows["ordered"],
        "rows_by_model": dict(totals.counts("models")),
        "rows_by_warning": dict(totals.counts("warnings")),
        "changes": dict(totals.counts("changes")),
        "history": _history_facts(calendar, plan.context, totals) if calendar and len(calendar.starts) else None,
        "budgets": counted(fitted.budgets["status"]),
        "shared_limits": dict(sorted(counted(fitted.limits["status"]).items())),
        "carried_columns": list(plan.layout.carried),
    }


def _days(totals: Totals) -> Manifest | None:
    """The first and the last day that any order is for."""
    first, last = totals.counts("arrives_on"), totals.counts("covers_until")
    covered = totals.counts("rows")["with_cover"]
    return {"arrives_on": min(first), "covers_until": max(last), "with_cover": covered} if first else None


def _history_facts(calendar: Calendar, context: Context, totals: Totals) -> Manifest:
    stopped = totals.counts("stopped")
    return {
        "periods": len(calendar.starts),
        "first_period": as_date(calendar.starts[0]).isoformat(),
        "last_period": as_date(calendar.starts[-1]).isoformat(),
        "last_day": str(calendar.last_day),
        "stopped_share": stopped["true"] / max(stopped.total(), 1),
        "orders_for": f"{as_date(calendar.first_open(context.first_number, np.array([CHAIN]))[0]):%A %Y-%m-%d}"
        if calendar.period == "day"
        else f"one {calendar.period}",
        "half_life": None if math.isinf(context.half_life) else context.half_life,
        "model_weight": context.lessons.guards[len(calendar.numbers)].trust
        if context.lessons and context.settings.history.method == "auto"
        else 0.0,
    }
