"""The codes in a `warnings` column. A SKU with a warning is still solved."""

WARNINGS = {
    "negative_demand_likely": (
        "This distribution gives negative demand a chance of over 2.5%, which is counted as no demand. "
        "Use gamma, or leave distribution blank."
    ),
    "column_ignored": "A filled column has no effect on this row. Clear it, or fill the one that it depends on.",
    "fill_rate_unreachable": "No allowed order reaches min_fill_rate, so the largest is placed. Raise max_order.",
    "no_pack_fits": "No whole number of packs lies between min_order and max_order. Widen them.",
    "poor_fit": "The named distribution can't match the mean and std of this SKU's demand. Leave it blank.",
    "forecast_repaired": "Quantiles out of order were sorted, or negative ones raised to 0. Check the forecast.",
    "order_in_tail": "The order lies beyond the forecast's outer quantiles, where demand is assumed. Give wider ones.",
    "no_sales_on_record": (
        "history has no line for this SKU, so no demand is expected beyond any default. For a new item, fill in "
        "demand_mean and demand_std."
    ),
    "negative_stock": "opening_stock is below zero, and was counted as none. Count the shelf.",
    "sold_below_cost": "unit_cost is at or above price. Check that both are for one unit, and neither for a case.",
    "overdue_open_order": (
        "An open order was due before the start, and is counted as arriving in the first period. "
        "Give its new date, or remove it if it has arrived or won't."
    ),
    "shelf_shorter_than_cover": "The goods expire before the cover ends, which leaves a gap. Order more often.",
    "opening_stock_expires": (
        "Most of opening_stock is written off before the cover ends, as it is taken to be one cover old. "
        "If it is fresh, give it as an open order with no date."
    ),
    "fixed_order_undelivered": "fixed_order is placed, though its lead ends on no delivery day. Check the day.",
    "order_cost_empties_shelf": (
        "Nothing is ordered, though these goods keep and are running out. order_cost is weighed against the profit "
        "of one cover, so try a longer one."
    ),
    "unlike_recent_sales": (
        "The order is over twice, or under half, what similar recent periods sold, and no driver explains it. "
        "Check it by eye."
    ),
    "short_history": (
        "Fewer than 8 periods of history (for days, 8 of that weekday) stand behind this order. Check it by eye."
    ),
    "order_above_sold_out": (
        "The highest sales on record were sold out, so the demand above them is assumed. "
        "It firms up once a period ends with stock left."
    ),
}
