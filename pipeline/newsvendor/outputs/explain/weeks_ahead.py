"""What `explain` says of a SKU's reorder point, its supply and its next orders."""

from newsvendor.common.wording import count_of, money
from newsvendor.outputs.explain.explained_sku import record
from newsvendor.outputs.explain.lookup import FoundSku
from newsvendor.outputs.explain.phrases import day, units
from newsvendor.store.run_tables import RunTables

_ORDERS_SHOWN = 3


def level_sentences(found: FoundSku) -> list[str]:
    """Return the levels and the supply of a SKU that keeps. An earlier release's run has neither."""
    levels = record(found.lines("stock_levels"))
    if levels.get("reorder_point") is None:
        return []
    settings = found.run.manifest["settings"]
    point, level = units(levels["reorder_point"]), units(levels["order_up_to"])
    lines = [
        f"As a min-max rule: when stock on hand and on order is {point} or less, order up to {level}."
        if levels["order_up_to"]
        else "It has no reorder point, since no regular order pays."
    ]
    if levels["stock_value"]:
        supply = levels["periods_of_supply"]
        lasts = "no demand is expected for it" if supply is None else f"lasts {_span(supply, found.run)}"
        lines.append(f"The stock on hand is worth {money(levels['stock_value'])}, and {lasts}.")
    if excess := round(levels["excess_stock"], 1):
        days = count_of(settings["stock"]["excess_after_days"], "day")
        lines.append(f"Of that stock, {units(excess)} won't sell before it expires or within {days}.")
    return lines


def _span(periods: float, run: RunTables) -> str:
    shown = round(periods, 1 if periods < 10 else 0)
    return f"about {units(shown)} {run.manifest['settings']['history']['period']}{'s' * (shown != 1)}"


def next_order_sentences(found: FoundSku) -> list[str]:
    """Return the first few orders that the plan expects after tonight's, or nothing if the plan is off."""
    manifest = found.run.manifest
    if manifest["kind"] != "run" or not (plan := manifest.get("plan")):
        return []
    orders = found.lines("order_plan")
    later = orders.filter(orders["ordered_on"].cast(str) > manifest["planned_from"])
    if later.is_empty():
        return [f"No later order is planned up to {day(plan['until'])}."]
    shown = later.head(_ORDERS_SHOWN).select("quantity", "ordered_on", "arrives_on").rows()
    return [
        f"The plan expects {count_of(later.height, 'later order')} up to {day(plan['until'])}"
        + (", starting with:" if later.height > _ORDERS_SHOWN else ":"),
        *(f"  {units(quantity)} on {day(ordered)}, to arrive on {day(due)}" for quantity, ordered, due in shown),
    ]
