"""Adds up the partitions' risk, and says what it assumes."""

from collections.abc import Iterable
from dataclasses import replace

import polars as pl

from newsvendor.common.size_limits import MAX_RISK_GROUPS
from newsvendor.common.wording import count_of
from newsvendor.engine.execution.partitions import PartitionPlan
from newsvendor.engine.execution.tally import Totals
from newsvendor.inputs.readers.conversion import convert
from newsvendor.inputs.side_tables.limits import named_column
from newsvendor.planning.risk.exposure import Exposure
from newsvendor.planning.risk.placed_risk import group_names
from newsvendor.planning.risk.portfolio_risk import portfolio_risk, profit_histogram
from newsvendor.schemas.analysis_tables import PORTFOLIO_RISK
from newsvendor.schemas.manifest import RiskFacts

_NOTABLE_GAP = 0.15  # between the assumed correlation and that of past errors


def with_risk_groups(plan: PartitionPlan) -> tuple[PartitionPlan, list[str]]:
    """Return the plan with the column that `[risk] by` names and its values, and any notice."""
    given = plan.settings.risk.by if plan.settings.risk else None
    if (column := named_column("[risk] by", given, plan.config)) is None:
        return plan, []
    cells = (convert(plan.raw_rows(partition), plan.layout)[column] for partition in plan.partitions)
    names = pl.concat(group_names(each).unique() for each in cells).unique().sort()
    if len(names) > MAX_RISK_GROUPS:
        return plan, [
            f"[risk] by was not used, because {given} has {len(names):,} values. Name a column with at most "
            f"{MAX_RISK_GROUPS:,}."
        ]
    return replace(plan, config=replace(plan.config, risk_by=column, risk_groups=tuple(names))), []


def risk_notices(plan: PartitionPlan, totals: Totals, *, has_limits: bool) -> list[str]:
    if (risk := plan.settings.risk) is None:
        return []
    past = plan.model.error_correlation
    counts = totals.counts("risk")
    notices = []
    assumed = f"The risk figures assume a correlation of {risk.correlation:g} between SKUs' demands"
    if past is not None and abs(past - risk.correlation) > _NOTABLE_GAP:
        notices.append(
            f"{assumed}, and past errors of forecast suggest {past:.2f} for one period. A whole season's is usually "
            "higher. Weigh that when you set correlation under [risk]."
        )
    elif past is None and "correlation" not in risk.model_fields_set:
        notices.append(f"{assumed}. portfolio_risk has 0 and 1 beside it. Set your own under [risk].")
    if risk.by and not plan.settings.season.by:
        notices.append(
            f"The risk by {risk.by} takes the SKUs of one {risk.by} to be no more alike than any others. If they sell "
            "well or badly together, as the sizes of a style do, it is understated. Name their column as by under "
            "[season]."
        )
    if risk.aversion and not risk.correlation:
        notices.append(
            "aversion changes no order at a correlation of 0, since SKUs then share no bad season. Raise correlation "
            "under [risk]."
        )
    elif risk.aversion and has_limits:
        notices.append(
            "With aversion, limits and group breaks are settled by cautious profit, which weighs bad seasons more. "
            "shadow_price, gap, the margin of profit_bound and the loss in a move_reason are in that profit. "
            "expected_profit and move_cost are plain averages, so a move can seem to gain."
        )
    if shapeless := counts["distribution_free"]:
        notices.append(
            f"Demand has no shape for {count_of(shapeless, 'SKU')}, so risk is blank for each, and the portfolio's "
            f"takes a gamma in its place.{' aversion leaves such orders alone.' * bool(risk.aversion)} "
            "Name a distribution."
        )
    if timed := counts["timed"]:
        notices.append(
            f"The risk of {count_of(timed, 'timed purchase')} is understated, since demand is taken to be known by the "
            "end of purchase_window."
        )
    if risk.aversion and (cheapest := counts["cheapest"]):
        notices.append(
            f"aversion leaves alone the timed purchases of {count_of(cheapest, 'SKU')}, which are the cheapest that "
            "reach min_fill_rate. Clear that to have them decided by profit."
        )
    return notices


def run_risk(
    plan: PartitionPlan, exposures: Iterable[Exposure], totals: Totals, fees: float
) -> tuple[pl.DataFrame, RiskFacts | None]:
    """Return `portfolio_risk`, and what the manifest says of it."""
    whole = None
    settings = plan.settings.risk
    for each in exposures if settings else ():
        whole = Exposure.merged([whole, each]) if whole else each
    if whole is None or settings is None:
        return PORTFOLIO_RISK.empty(), None
    whole = whole.with_styles_settled(settings.correlation, plan.settings.season.correlation)
    table = portfolio_risk(whole, list(plan.config.risk_groups), settings, fees)
    sums = totals.sums()
    edges, shares = profit_histogram(whole, settings, fees)
    return table, RiskFacts(
        by_correlation=table.filter(pl.col("group").is_null()).drop("run_id", "group").to_dicts(),
        histogram_edges=edges,
        histogram_shares=shares,
        past_correlation=plan.model.error_correlation,
        profit_given_up=sums.get("profit_given_up"),
        bad_season_gain=sums.get("bad_season_gain"),
    )
