"""A run's manifest: what went in, what came out, and its totals."""

import math
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from newsvendor.common.clock import timestamp
from newsvendor.engine.execution.partitions import PartitionPlan
from newsvendor.engine.execution.tally import LEVEL, Totals, counted
from newsvendor.engine.stages.fit_limits import FittedLimits
from newsvendor.inputs.history.calendar import CHAIN
from newsvendor.inputs.history.periods import as_date
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.forecast.fitted_model import FittedModel
from newsvendor.planning.portfolio import schedule
from newsvendor.schemas.manifest import (
    CommonFacts,
    Days,
    Fingerprint,
    HistoryFacts,
    Kind,
    LaterFacts,
    PlanFacts,
    RiskFacts,
    RunManifest,
)
from newsvendor.schemas.warnings import Note
from newsvendor.store.parts import Written
from newsvendor.store.run_folder import FORMAT_VERSION
from newsvendor.version import VERSION


@dataclass(frozen=True)
class Heading:
    """What is known of a run when it starts."""

    run_id: str
    input: str
    previous_run_id: str | None = None
    inputs: list[Fingerprint] = field(default_factory=list)
    started_at: str = field(default_factory=timestamp)
    amendments: list[str] = field(default_factory=list)  # the ids of those in the order book


def common_facts(
    kind: Kind, heading: Heading, plan: PartitionPlan, totals: Totals, notices: list[str], written: Written | None
) -> CommonFacts[Kind]:
    """Return the keys that runs and backtests share. `written` is None if no table is stored."""
    rows = totals.counts("rows")
    facts: CommonFacts[Kind] = {
        "product": "newsvendor",
        "format_version": FORMAT_VERSION,
        "version": VERSION,
        "kind": kind,
        "run_id": heading.run_id,
        "previous_run_id": heading.previous_run_id,
        "started_at": heading.started_at,
        "input": heading.input,
        "inputs": heading.inputs,
        "finished_at": timestamp(),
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
    if written is not None:
        facts["tables"] = {
            table: {"rows": sum(part["rows"] for part in parts.values()), "parts": parts}
            for table, parts in written.items()
        }
    return facts


def run_manifest(
    heading: Heading,
    plan: PartitionPlan,
    totals: Totals,
    notices: list[str],
    fitted: FittedLimits,
    risk: RiskFacts | None,
    written: Written | None = None,
) -> RunManifest:
    """Return the manifest of a run whose checks are still to be made."""
    sums = totals.sums()
    rows = totals.counts("rows")
    has_cycles = totals.counts("notes")[Note.CYCLE_CHOSEN.column] or rows["not_due"]
    demand = sums["expected_sales"] + sums["expected_lost_sales"]
    levels = {name.removeprefix(LEVEL): total for name, total in sums.items() if name.startswith(LEVEL)}
    levels |= {name: levels[name] / max(rows["solved"], 1) for name in ("price", "unit_cost")}
    return {
        **common_facts("run", heading, plan, totals, notices, written),
        "amendments": heading.amendments,
        "levels": levels | {"stocked": rows["stocked"], "ended": totals.counts("ended")["true"]},
        "totals": {
            "order_quantity": sums["order_quantity"],
            "purchase_cost": sums["purchase_cost"],
            "expected_profit": sums["expected_profit"],
            "expected_margin": sums["expected_margin"],
            "margin_per_day": sums["margin_per_day"] if has_cycles else None,
            "expected_sales": sums["expected_sales"],
            "expected_leftover": sums["expected_leftover"],
            "expected_lost_sales": sums["expected_lost_sales"],
            "gain_over_classical": sums["gain_over_classical"],
            "gain_over_current": sums["gain_over_current"] if rows["with_current_order"] else None,
            "evai": sums["evai"] if plan.settings.evai.enabled else None,
            "fees": fitted.fees,
            "fill_rate": sums["expected_sales"] / demand if demand else 1.0,
        },
        "planned_from": as_date(plan.config.timeline.first_day).isoformat(),
        "days": _days(totals),
        "seasons": dict(totals.counts("seasons")),
        "earliest_delivery": None if plan.config.timeline.is_dated else plan.config.today.isoformat(),
        "later_purchases": _later_facts(totals),
        "lingering": plan.model.holding_time_multiplier,
        "rows_ordered": rows["ordered"],
        "rows_by_model": dict(totals.counts("models")),
        "rows_by_warning": dict(totals.counts("warnings")),
        "changes": dict(totals.counts("changes")),
        "history": _history_facts(plan.config, plan.model, totals) if plan.config.past_periods else None,
        "budgets": counted(fitted.budgets["status"]),
        "shared_limits": dict(sorted(counted(fitted.limits["status"]).items())),
        "carried_columns": list(plan.layout.carried),
        "risk": risk,
        "plan": _plan_facts(plan.config, totals) if plan.config.plan_periods else None,
    }


def _later_facts(totals: Totals) -> LaterFacts | None:
    if not (days := totals.counts("later_days")):
        return None
    sums = totals.sums()
    return {
        "orders": days.total(),
        "quantity": sums["later_quantity"],
        "purchase_cost": sums["later_purchase_cost"],
        "first_day": min(days),
        "last_day": max(days),
    }


def _plan_facts(config: RunConfig, totals: Totals) -> PlanFacts:
    period, start, _ = config.timeline
    end = pl.select(schedule.day_of(pl.lit(config.plan_periods), period, pl.lit(start)).cast(pl.Int64)).item()
    return {
        "until": max([as_date(end - 1).isoformat(), *totals.counts("later_days")]),
        "orders": totals.counts("rows")["planned"],
        "purchase_cost": totals.sums()["planned_cost"],
    }


def _days(totals: Totals) -> Days | None:
    """Return the first and the last day that any order is for."""
    first = totals.counts("arrives_on")
    last = totals.counts("covers_until")
    covered = totals.counts("rows")["with_cover"]
    return {"arrives_on": min(first), "covers_until": max(last), "with_cover": covered} if first else None


def _history_facts(config: RunConfig, model: FittedModel, totals: Totals) -> HistoryFacts:
    stopped = totals.counts("stopped")
    calendar = config.calendar
    return {
        "periods": len(calendar.starts),
        "first_period": as_date(calendar.starts[0]).isoformat(),
        "last_period": as_date(calendar.starts[-1]).isoformat(),
        "last_day": str(calendar.last_day),
        "stopped_share": stopped["true"] / max(stopped.total(), 1),
        "orders_for": f"{as_date(calendar.first_open(config.first_number, np.array([CHAIN]))[0]):%A %Y-%m-%d}"
        if calendar.period == "day"
        else f"one {calendar.period}",
        "half_life": None if math.isinf(model.half_life) else model.half_life,
        "model_weight": model.parameters.blends[config.past_periods].model_weight
        if model.parameters and config.settings.history.method == "auto"
        else 0.0,
    }
