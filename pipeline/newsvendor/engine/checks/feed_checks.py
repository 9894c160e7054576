"""Checks for an export that is partly missing or repeated, which may leave the run's totals looking ordinary.

Each check compares with the newest baseline run. A manifest from an earlier release has no `feed`.
"""

from collections.abc import Iterator, Sequence
from itertools import takewhile

from newsvendor.common.wording import count_of, listed, percent
from newsvendor.schemas.inputs import OPEN_ORDERS, STOCK_COUNTS
from newsvendor.schemas.manifest import RunManifest, SalesFacts

_FEW = 3  # Fewer lines or rows than this may change for ordinary reasons.
_DOUBLED = 1.8
_FEW_UNITS = 30
_BLANK_SHARE = 0.5  # The check fails if the share of rows with a stock figure falls to this fraction of the last run's.


def failed_feed_checks(run: RunManifest, earlier: Sequence[RunManifest]) -> Iterator[str]:
    if "feed" not in run:
        return
    before = earlier[0].get("feed") if earlier else None
    if sales := run["feed"]["sales"]:
        past = before["sales"] if before else None
        yield from _repeated_sales(sales, past)
        if past and sales["units"] and run["history"]:
            yield from _missing_locations(sales, past, run["history"]["first_period"])
    if earlier:
        yield from _missing_tables(run, earlier)
    if before:
        yield from _blank_stock(run, earlier)


def _repeated_sales(sales: SalesFacts, past: SalesFacts | None) -> Iterator[str]:
    remedy = "Export each day once, or name the column that identifies a line as line_id under [history]."
    known = set(past["repeated_days"] if past else ())
    if days := [day for day in sales["repeated_days"] if day not in known]:
        yield f"repeated_sales: nearly every line of history is repeated from {days[0]} to {days[-1]}. {remedy}"
    elif past and sales["last_days"].keys() <= past["last_days"].keys():
        # Daily totals that were counted twice show no repeated lines, so compare units with the last run's. Its last
        # day is skipped, since it may have been incomplete.
        now = sales["units"]
        then = past["units"]
        shared = [day for day in sorted(then, reverse=True)[1:] if day in now]
        days = list(takewhile(lambda day: now[day] >= _DOUBLED * then[day], shared))
        if len(days) > 1 and (was := sum(then[day] for day in days)) >= _FEW_UNITS:
            yield (
                f"repeated_sales: history has {sum(now[day] for day in days):,.0f} units from {days[-1]} to {days[0]}, "
                f"against {was:,.0f} for the same days in the last run. Check that no sale is exported twice."
            )


def _missing_locations(sales: SalesFacts, past: SalesFacts, first_day: str) -> Iterator[str]:
    wanted = set(sales["last_days"] and past["last_days"] if sales["ordered_for"] is None else sales["ordered_for"])
    last_day = max(sales["units"])
    silent = set(sales["silent"])
    found = []
    for name in sorted(wanted.intersection(past["last_days"]).difference(past["silent"])):
        now = sales["last_days"].get(name)
        then = past["last_days"][name]
        if now is None and then >= first_day:
            found.append(f"at '{name}'")
        elif now and (name in silent or now < then <= last_day):
            found.append(f"at '{name}' after {now}")
    if found:
        yield (
            f"missing_location: history has no sales {listed(found, 5, quoted=False)}, where the last run's had them. "
            "Export them again. If a shop is shut, list it in closed_days or take it out of skus."
        )


def _missing_tables(run: RunManifest, earlier: Sequence[RunManifest]) -> Iterator[str]:
    feed = run["feed"]
    before = earlier[0].get("feed")
    files, had = ({each["table"]: each["file"] for each in manifest["inputs"]} for manifest in (run, earlier[0]))
    for table, file in had.items():
        lines = before["lines"].get(table, 0) if before else None
        if table not in files and lines != 0:
            yield f"missing_table: the last run read {table} from {file}, which is gone. Export it again."
        elif before and lines and table not in feed["lines"]:
            yield f"missing_table: the last run used {table}, and this one doesn't. Its warning says why."
        elif before and lines and not feed["lines"][table]:
            is_ordinary = table in feed["may_be_empty"]
            if table == OPEN_ORDERS.name:
                due = (count for day, count in before["open_orders_due"].items() if day > run["planned_from"])
                is_ordinary = sum(due) < _FEW
            if not is_ordinary and all(each["feed"]["lines"].get(table) != 0 for each in earlier if "feed" in each):
                what = "a quantity for a SKU" if table == STOCK_COUNTS.name else "anything to use"
                yield (
                    f"empty_table: {table} has no line with {what}, against {count_of(lines, 'line')} in the last "
                    "run. Export it again, and check its keys and any [filter]."
                )


def _blank_stock(run: RunManifest, earlier: Sequence[RunManifest]) -> Iterator[str]:
    feed = run["feed"]
    before = earlier[0]["feed"]
    rows = run["rows_solved"]
    shares = [[each["feed"]["sums"]["known_stock_rows"] / max(each["rows_solved"], 1) for each in (run, earlier[0])]]
    # The order book carries a count forward. With one, a blank `opening_stock` fails only if the last two nights had
    # it.
    nights = {each["planned_from"] for each in earlier[:2] if "feed" in each and each["feed"]["opening_stock_share"]}
    if not feed["lines"].get(STOCK_COUNTS.name) and (len(nights) > 1 or not feed["has_order_book"]):
        shares.append([feed["opening_stock_share"], before["opening_stock_share"]])
    for now, then in shares:
        lost = then * min(rows, earlier[0]["rows_solved"]) - now * rows
        if then and now <= _BLANK_SHARE * then and (not now or round(lost) >= _FEW):
            yield (
                f"blank_stock: {percent(now)} of SKUs have a figure for their stock, against {percent(then)} in the "
                "last run. Export opening_stock or stock_counts again, with 0 for an empty shelf."
            )
            return


def unchanged_stock(run: RunManifest, earlier: Sequence[RunManifest]) -> list[str]:
    """Return a notice if undated stock figures are the same as in a run with an earlier start, despite sales since."""
    feed = run["feed"]
    start = run["planned_from"]
    last = next((each for each in earlier if "feed" in each and each["planned_from"] < start), None)
    sums = feed["sums"]
    if not (last and feed["has_undated_stock"] and sums["rows_in_stock"]):
        return []
    if feed["sales"]:
        has_sold = any(last["planned_from"] <= day < start for day in feed["sales"]["units"])
    else:
        has_sold = sums["rows_in_stock"] >= _FEW and last["totals"]["expected_sales"] > 0
    if not has_sold or sums["stock_hash"] != last["feed"]["sums"]["stock_hash"]:
        return []
    return [
        f"Every SKU's stock is unchanged since the run for {last['planned_from']}, despite the sales since. It has no "
        "date, so it counts as today's. Export it again, or give it in stock_counts with the date of the count."
    ]
