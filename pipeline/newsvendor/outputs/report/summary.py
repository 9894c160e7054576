"""A run in a few lines, for the terminal, a notebook and Prefect."""

from collections.abc import Iterator, Mapping

from newsvendor.common.wording import aligned, count_of, money, percent, printable
from newsvendor.outputs.explain.phrases import as_typed, caution_trade, chance, days_covered, share
from newsvendor.schemas.manifest import BacktestManifest, Calibration, Manifest, MethodTotals, RunManifest


def _breakdown(counts: Mapping[str, int]) -> str:
    shown = [f"{name} {count:,}" for name, count in list(counts.items())[:3]] + ["..."] * (len(counts) > 3)
    return f" ({', '.join(shown)})" if counts else ""


def _earnings(manifest: RunManifest) -> list[list[str]]:
    """Return the summary's lines on earnings. If there is stock, margin comes first, as profit counts stock as free."""
    totals = manifest["totals"]
    profit = money(manifest["totals"]["expected_profit"])
    if "expected_margin" not in totals or not manifest.get("levels", {}).get("stocked"):
        return [["Expected profit", profit]]
    margin = money(totals["expected_margin"])
    if (daily := totals.get("margin_per_day")) is not None:
        margin += f" over each SKU's own cover, which is {money(daily)} a day"
    return [
        ["Expected margin", margin],
        ["Expected profit", f"{profit} (with stock on hand and on order as free)"],
    ]


def _risk_lines(manifest: RunManifest) -> list[list[str]]:
    if not (risk := manifest.get("risk")):
        return []
    (assumed,) = (line for line in risk["by_correlation"] if line["is_assumed"])
    others = [line for line in risk["by_correlation"] if not line["is_assumed"]]
    correlation = f"{as_typed(assumed['correlation'])} between SKUs' demands, assumed"
    if (past := risk["past_correlation"]) is not None:
        correlation += f"; past errors suggest {past:z.2f}"
    lines = [["Correlation", correlation]]
    for label, name, shown in (
        ("Chance of a loss", "loss_probability", chance),
        (f"Worst {share(manifest['settings']['risk']['tail'])}", "tail_profit", money),
    ):
        beside = ", ".join(f"{shown(line[name])} at {as_typed(line['correlation'])}" for line in others)
        meaning = f" of profit on average{', after fees' * bool(manifest['totals']['fees'])}" * (name == "tail_profit")
        lines.append([label, f"{shown(assumed[name])}{meaning} ({beside.replace(' at ', ' at correlation ', 1)})"])
    if risk["profit_given_up"] is not None and risk["bad_season_gain"] is not None:
        lines.append(["Aversion", caution_trade(risk["profit_given_up"], risk["bad_season_gain"])])
    return lines


def tonights_spend(manifest: RunManifest) -> tuple[float, int]:
    """Return what tonight's orders cost and how many they are, which leaves out the later purchases."""
    spend, orders = manifest["totals"]["purchase_cost"], manifest["rows_ordered"]
    later = manifest.get("later_purchases")
    return (spend - later["purchase_cost"], orders - later["orders"]) if later else (spend, orders)


def _later_lines(manifest: RunManifest) -> list[list[str]]:
    if not (later := manifest.get("later_purchases")):
        return []
    days = days_covered(later["first_day"], later["last_day"])
    return [["To buy later", f"{money(later['purchase_cost'])} on {count_of(later['orders'], 'order')}, {days}"]]


def _run_lines(manifest: RunManifest) -> list[list[str]]:
    totals = manifest["totals"]
    spend, orders = tonights_spend(manifest)
    lines = [
        ["Warned of", f"{manifest['rows_warned']:,}{_breakdown(manifest['rows_by_warning'])}"],
        ["Spend", f"{money(spend)} on {count_of(orders, 'order')}"],
        *_later_lines(manifest),
        *_earnings(manifest),
        ["Fill rate", percent(totals["fill_rate"])],
    ]
    if plan := manifest.get("plan"):
        span = days_covered(manifest["planned_from"], plan["until"])
        lines.append(["Planned spend", f"{money(plan['purchase_cost'])} with tonight's, ordered {span}"])
    lines += _risk_lines(manifest)
    if totals["evai"] is not None:
        lines.append(["EVAI", f"{money(totals['evai'])} (what knowing the shape of demand is worth)"])
    if totals["gain_over_current"] is not None:
        lines.append(["Gain", f"{money(totals['gain_over_current'])} over current_order, where it is given"])
    days = manifest.get("days")
    seasons = manifest.get("seasons", {})
    if history := manifest["history"]:
        used = count_of(history["periods"], manifest["settings"]["history"]["period"])
        if "last_period" in history:
            used += f", the last from {history['last_period']}"
            used += "" if seasons or (days and days["with_cover"]) else f"; orders are for {history['orders_for']}"
        lines.append(["History", used])
    covered = [days_covered(days["arrives_on"], days["covers_until"])] if days else []
    if undated := seasons.get("undated"):
        covered.append(f"a season with no dates, for {count_of(undated, 'SKU')}")
    if covered:
        lines.insert(1, ["Days covered", "; ".join(covered)])
    if manifest["budgets"]:
        budgets = sorted(manifest["budgets"].items())
        lines.append(["Budgets", ", ".join(f"{count:,} {status}" for status, count in budgets)])
    if limits := manifest.get("shared_limits"):
        fees = f"; {money(totals['fees'])} in fees, not taken off the profit" * bool(totals["fees"])
        statuses = (f"{count:,} {status.replace('not_due', 'not due yet')}" for status, count in limits.items())
        lines.append(["Shared limits", ", ".join(statuses) + fees])
    if manifest["previous_run_id"]:
        changes = ", ".join(f"{count:,} {change}" for change, count in manifest["changes"].items())
        lines.append(["Changed orders", changes or "none"])
    return lines


def _comparison(totals: Mapping[str, MethodTotals]) -> str:
    header = ["Method", "Mismatch cost", "vs sample_quantile", "Profit", "Fill promised", "Fill achieved"]
    lines = [
        [
            method,
            money(found["mismatch_cost"]),
            "n/a" if found["cost_ratio"] is None else f"{found['cost_ratio']:.3f}",
            money(found["realised_profit"]),
            percent(found["fill_rate_promised"]),
            percent(found["fill_rate_achieved"]),
        ]
        for method, found in totals.items()
    ]
    return aligned([header, *lines])


def stock_costs(totals: Mapping[str, float]) -> list[float]:
    """Return a method's costs in the stock backtest, with discounts as a negative cost, and then their sum."""
    costs = [totals.get(name, 0.0) for name in ("lost_margin", "waste_cost", "holding_cost", "fees")]
    costs.append(-totals.get("discounts", 0.0))
    return [*costs, sum(costs)]


def _calibration(calibration: dict[str, list[Calibration]]) -> str:
    header = ["Enough: promised, achieved", *(f"{each['quantile']:.0%} quantile" for each in calibration["policy"])]
    lines = [
        [method, *(f"{percent(each['promised'])}, {percent(each['achieved'])}" for each in levels)]
        for method, levels in calibration.items()
    ]
    return aligned([header, *lines])


def _backtest_blocks(manifest: BacktestManifest) -> Iterator[str]:
    """Yield a backtest's tables of results. One from an earlier release has only its totals."""
    yield _comparison(manifest["totals"])
    if calibration := manifest.get("calibration"):
        yield _calibration(calibration)
    if own := manifest.get("own_forecasts"):
        yield (
            f"Your forecasts, beside the others on the same {own['decisions']:,} of "
            f"{count_of(own['out_of'], 'order')}:\n{_comparison(own['totals'])}"
        )
        yield _calibration(own["calibration"])
    if stock := manifest.get("stock"):
        header = ["With stock carried", "Lost sales", "Waste", "Lost margin", "Waste cost", "Holding cost"]
        header += ["Fees", "Discounts", "In all"]
        lines = []
        for method, found in stock.items():
            costs = stock_costs(found)
            quantities = (f"{found[name]:,.0f}" for name in ("lost_sales", "waste"))
            lines.append([method, *quantities, *map(money, costs)])
        yield aligned([header, *lines])
    if (sold_out := manifest.get("sold_out")) and sold_out["decisions"]:
        yield (
            f"Left out above: {count_of(sold_out['decisions'], 'order')} for periods that sold out. Scored at their "
            f"sales, which flatters small orders:\n{_comparison(sold_out['totals'])}"
        )


def summary(manifest: Manifest, folder: str | None) -> str:
    """Return a run or a backtest in a few lines. `folder` is None for a run that was solved in memory."""
    other = (f", and {count:,} in {table}" for table, count in manifest["rejected_by_table"].items() if table != "skus")
    rejected = f"{manifest['rows_rejected']:,}" + "".join(other)
    lines = [
        ["SKUs solved", f"{manifest['rows_solved']:,} of {manifest['rows_in']:,}"],
        ["Rejected", rejected + _breakdown(manifest["rejected_by_rule"])],
    ]
    if manifest["kind"] == "run":
        lines += _run_lines(manifest)
    else:
        periods = [each["period"] for each in manifest["periods"]]
        tested = count_of(len(periods), manifest["settings"]["history"]["period"])
        lines.append(["Tested", f"{tested} from {periods[0]}, {count_of(manifest['decisions'], 'order')} a method"])
    if folder:
        lines += [["Tables", printable(folder)], ["Report", printable(folder) + "/report.html"]]
    title = f"Published {manifest['kind']} {manifest['run_id']}" if folder else "Solved in memory"
    failed = "\n".join(f"Failed check: {check}" for check in manifest.get("failed_checks", ()))
    blocks = [*filter(None, [failed]), title, aligned(lines, left=2)]
    if manifest["kind"] == "backtest":
        blocks += _backtest_blocks(manifest)
    if manifest["warnings"]:
        blocks.append("\n".join(f"Warning: {printable(notice)}" for notice in manifest["warnings"]))
    return "\n\n".join(blocks)
