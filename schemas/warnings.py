"""The codes in a `warnings` column. A SKU with a warning is still solved."""

import polars as pl

from newsvendor.schemas.sku_terms import value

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
    "order_in_tail": (
        "The order lies beyond the forecast's outer quantiles, where demand is assumed: give wider ones. Or it has a "
        "cover and stops at the 99.9th percentile of demand, though its costs call for more: check holding_cost."
    ),
    "no_sales_on_record": (
        "history has no line for this SKU, so no demand is expected beyond any default. For a new item, give "
        "like_sku or launch_mean."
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
        "If it is fresh, give its expires_on in stock_counts."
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
    "unusual_sale": (
        "One sale in the last half year was far above all others, and was counted as an ordinary high one. "
        "If such sales will recur, name their cause under [history] drivers."
    ),
    "sales_stopped": (
        "It sold steadily and has now sold nothing for too long to be chance, so its forecast is falling. "
        "If it is out of stock, mark those periods sold_out. If it has ended, give its last_sale_date."
    ),
    "season_unseen": (
        "The order is for a time of year that lies far ahead and that history has never seen, so today's sales stand "
        "in. Give a year of history, or a forecast of your own."
    ),
    "seasonal_or_ended": (
        "It was launched at this time last year and soon stopped selling, so it counts as ended. If it is seasonal, "
        "give it a line of 0 on the first date of history. If it has ended, give its last_sale_date."
    ),
    "like_sku_not_found": (
        "history has no usable sales for like_sku at like_location, so nothing was borrowed. Check both spellings."
    ),
    "stock_not_counted": (
        "Other SKUs have a count of their stock and this one has none, so its shelf is taken to be empty, or to hold "
        "only what the order book put there. Count it, or give 0."
    ),
    "stock_will_expire": "A fifth or more of the stock on hand and on order will expire. Mark it down, or move it.",
    "runs_out_before_delivery": (
        "Stock will miss a fifth or more of the demand before the next delivery, which fill_rate doesn't show. "
        "Bring a delivery forward, or borrow from another shop."
    ),
    "zero_unit_cost": (
        "unit_cost is 0, so nothing but a limit holds the order down. Many systems export 0 for a cost that is not "
        "known. Give the real one."
    ),
    "zero_cost_break": "A price break has a unit_cost of 0, so its units count as free. Give its cost, or remove it.",
    "zero_max_order": "max_order is 0, so nothing is ordered. If 0 means no maximum in your system, leave it blank.",
    "bookings_unserved": "The stock and the order can't serve all of booked_so_far. Raise the order or what limits it.",
    "sales_far_from_plan": (
        "sold_so_far is so far from the plan that the revised demand follows it only in part. Check that demand_mean "
        "is for the whole season, and share_so_far for the part that has passed."
    ),
    "no_stock_in_season": (
        "Nothing is in stock within the season. If that is wrong, give opening_stock. If it sold out, add the sales "
        "that were missed to sold_so_far, or the revised demand will be too low."
    ),
}

# For two warnings, the column of `policies` with the units at stake, and what each of them loses.
STOCK_RISKS = {
    "stock_will_expire": ("stock_to_expire", pl.col("unit_cost") - value("salvage")),
    "runs_out_before_delivery": (
        "lost_before_arrival",
        pl.col("price") - pl.col("unit_cost") + value("shortage_penalty"),
    ),
}
