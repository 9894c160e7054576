"""Everything that a run can say about single SKUs. A SKU with a warning or a note is still solved.

A stage raises one by setting its `column` on the rows concerned.
"""

from enum import Enum, unique
from typing import NamedTuple

import polars as pl

from newsvendor.schemas.input_columns import USUAL_SIGNAL
from newsvendor.schemas.sku_terms import OVERAGE_COST, UNDERAGE_COST
from newsvendor.schemas.working_columns import WORKING_PREFIX

NOTE_PREFIX = WORKING_PREFIX + "note_"


@unique
class RowWarning(Enum):
    """A code in the `warnings` column of `policies`. Its value says what it means and what to do."""

    NEGATIVE_DEMAND_LIKELY = (
        "This distribution gives negative demand a chance of over 2.5%, which is counted as no demand. "
        "Use gamma, or leave distribution blank."
    )
    COLUMN_IGNORED = "A filled column has no effect on this row. Clear it, or fill the one that it depends on."
    FILL_RATE_UNREACHABLE = "No allowed order reaches min_fill_rate, so the largest is placed. Raise max_order."
    NO_PACK_FITS = "No whole number of packs lies between min_order and max_order. Widen them."
    POOR_FIT = "The named distribution can't match the mean and std of this SKU's demand. Leave it blank."
    FORECAST_REPAIRED = "Quantiles out of order were sorted, or negative ones raised to 0. Check the forecast."
    STALE_FORECAST = "Its forecasts all end before the start, so the last one stands in. Forecast the coming period."
    FEW_PAST_ERRORS = (
        "The spread of its point forecast rests on fewer than 8 past periods, so it is wide and unsure. Give more past "
        "forecasts, or quantiles."
    )
    ORDER_IN_TAIL = (
        "The order lies beyond the forecast's outer quantiles, where demand is assumed: give wider ones. Or it has a "
        "cover and stops at the 99.9th percentile of demand, though its costs call for more: check holding_cost."
    )
    NO_SALES_ON_RECORD = (
        "history has no line for this SKU, so no demand is expected beyond any default. For a new item, give "
        "like_sku or launch_mean."
    )
    NEGATIVE_STOCK = "opening_stock is below zero, and was counted as none. Count the shelf."
    SOLD_BELOW_COST = "unit_cost is at or above price. Check that both are for one unit, and neither for a case."
    OVERDUE_OPEN_ORDER = (
        "An open order was due before the start, and is counted as arriving in the first period. "
        "Give its new date, or remove it if it has arrived or won't."
    )
    SHELF_SHORTER_THAN_COVER = "The goods expire before the cover ends, which leaves a gap. Order more often."
    LEFTOVERS_WRITTEN_OFF = (
        "shelf_periods is blank, so what is left after the cover is written off, which holds this order down. If the "
        "goods keep, give shelf_periods, or set keeps = true and yearly_holding_rate under [stock]. If they really "
        "are cleared, give a shelf_periods equal to the cover, or set keeps = false."
    )
    HOLDING_COST_HIGH = (
        "holding_cost passes unit_cost within six weeks, though the goods keep far longer. It is money for one unit "
        "and one period. If yours is for a year or a percentage, clear it and set yearly_holding_rate under [stock]."
    )
    OPENING_STOCK_EXPIRES = (
        "Most of opening_stock is written off before the cover ends, as it is taken to be one cover old. "
        "If it is fresh, give its expires_on in stock_counts."
    )
    FIXED_ORDER_UNDELIVERED = "fixed_order is placed, though its lead ends on no delivery day. Check the day."
    ORDER_COST_EMPTIES_SHELF = (
        "Nothing is ordered, though these goods keep and are running out, as an order would not earn back its fixed "
        "costs yet. Check order_cost, and any fee or minimum. With choose_cycle = false, try a longer cover."
    )
    UNLIKE_RECENT_SALES = (
        "The order is over twice, or under half, what similar recent periods sold, and no driver explains it. "
        "Check it by eye."
    )
    SHORT_HISTORY = (
        "Fewer than 8 periods of history (for days, 8 of that weekday) stand behind this order. Check it by eye."
    )
    ORDER_ABOVE_SOLD_OUT = (
        "The highest sales on record were sold out, so the demand above them is assumed. "
        "Check the order by eye. It firms up once a period ends with stock left."
    )
    UNUSUAL_SALE = (
        "One sale in the last half year was far above all others, and was counted as an ordinary high one. "
        "If such sales will recur, name their cause under [history] drivers."
    )
    SALES_STOPPED = (
        "It sold steadily and has now sold nothing for too long to be chance, so its forecast is falling. "
        "If it is out of stock, mark those periods sold_out. If it has ended, give its last_sale_date."
    )
    SEASON_UNSEEN = (
        "The order is for a time of year that lies far ahead and that history has never seen, so today's sales stand "
        "in. Give a year of history, or a forecast of your own."
    )
    SEASONAL_OR_ENDED = (
        "It was launched at this time last year and soon stopped selling, so it counts as ended. If it is seasonal, "
        "give it a line of 0 on the first date of history. If it has ended, give its last_sale_date."
    )
    LIKE_SKU_NOT_FOUND = (
        "history has no usable sales for like_sku at like_location, so nothing was borrowed. Check both spellings."
    )
    STOCK_NOT_COUNTED = (
        "Other SKUs have a count of their stock and this one has none, so its shelf is taken to be empty, or to hold "
        "only what the order book put there. Count it, or give 0."
    )
    STOCK_WILL_EXPIRE = "A fifth or more of the stock on hand and on order will expire. Mark it down, or move it."
    RUNS_OUT_BEFORE_DELIVERY = (
        "Stock will miss a fifth or more of the demand before the next delivery, which the fill rate doesn't show. "
        "Bring a delivery forward, or borrow from another shop."
    )
    ZERO_UNIT_COST = (
        "unit_cost is 0, so nothing but a limit holds the order down. Many systems export 0 for a cost that is not "
        "known. Give the real one."
    )
    ZERO_COST_BREAK = "A price break has a unit_cost of 0, so its units count as free. Give its cost, or remove it."
    ZERO_MAX_ORDER = "max_order is 0, so nothing is ordered. If 0 means no maximum in your system, leave it blank."
    BOOKINGS_UNSERVED = "The stock and the order can't serve all of booked_so_far. Raise the order or what limits it."
    SALES_FAR_FROM_PLAN = (
        "sold_so_far is so far from the plan that the revised demand follows it only in part. Check that demand_mean "
        "is for the whole season, and share_so_far for the part that has passed."
    )
    NO_STOCK_IN_SEASON = (
        "Nothing is in stock within the season. If that is wrong, give opening_stock. If it sold out, add the sales "
        "that were missed to sold_so_far, or the revised demand will be too low."
    )
    RECEIPT_IN_DOUBT = (
        "A delivery since the last count looks wrong, and stock_findings says why. Correct goods_received, or count "
        "the shelf."
    )
    COUNT_IN_DOUBT = "The last count can be read in two ways, and stock_findings says which was taken. Count it again."
    SOLD_MORE_THAN_STOCK = (
        "It sold from a shelf that was empty on paper, so a count, a delivery or its date is wrong. Correct that, or "
        "count the shelf."
    )
    EXCESS_STOCK = (
        "It has more in stock than will sell within excess_after_days under [stock], at the demand that is now "
        "expected. Unless it is for a later season, move it to another shop, mark it down, or return it."
    )

    @property
    def code(self) -> str:
        return self.name.lower()

    @property
    def column(self) -> str:
        """The working column that is true on the rows with this warning."""
        return f"{WORKING_PREFIX}warning_{self.code}"


ADVICE = {each.code: each.value for each in RowWarning}  # for the codes that a stored run holds

# A notice names the SKUs with these warnings, since each asks the buyer what happened.
NAMED_WARNINGS = {
    RowWarning.SALES_STOPPED: "{} sold steadily and then stopped",
    RowWarning.UNUSUAL_SALE: "{} had a sale so large that it was not taken for ordinary demand",
}


class StockRisk(NamedTuple):
    """A warning for which a notice gives the money at stake."""

    units: str  # the column of `policies` with the units at stake
    unit_loss: pl.Expr
    headline: str  # takes the count of SKUs, and the money


STOCK_RISKS = {
    RowWarning.STOCK_WILL_EXPIRE: StockRisk(
        "stock_to_expire", OVERAGE_COST, "Stock of {} will expire, at a loss of {}"
    ),
    RowWarning.RUNS_OUT_BEFORE_DELIVERY: StockRisk(
        "lost_before_arrival", UNDERAGE_COST, "{} will run out before a delivery, and lose {}"
    ),
}


@unique
class Finding(Enum):
    """A kind of line in `stock_findings`. Its value starts a notice, which names the SKUs with the most at stake.

    A finding also raises the `RowWarning` of the same name, if there is one.
    """

    RECEIPT_IN_DOUBT = "A delivery of {skus} is in doubt (receipt_in_doubt). Correct goods_received, or count the shelf"
    COUNT_IN_DOUBT = "The count of {skus} is in doubt (count_in_doubt). Correct stock_counts, or count again"
    SOLD_MORE_THAN_STOCK = (
        "{skus} sold more than was in stock on paper (sold_more_than_stock). Correct the deliveries, or count the shelf"
    )
    SHORT_DELIVERY = (
        "A short delivery closed an order of {skus}, and the rest was given up. If it follows, say so with `amend`, or "
        "set back_orders = true under [orders]"
    )
    ORDER_LAPSED = (
        "An accepted order of {skus} is so overdue that it is no longer counted on. If it came, add it to "
        "goods_received. If it is still coming, give its day with `amend`"
    )
    EXCESS_STOCK = "Stock of {skus} is in excess (excess_stock). Move it, mark it down, or return it"
    EXCESS_ELSEWHERE = "Another shop has an excess of {skus} that you are about to buy. Move that stock instead"
    ORDER_DISPLACED = "open_orders displaced what the order book has coming for {skus}"
    ORDER_RENAMED = "{skus} took over the stock and open orders of a like_sku that is no longer in skus"

    @property
    def code(self) -> str:
        return self.name.lower()

    @property
    def warning(self) -> RowWarning | None:
        return RowWarning.__members__.get(self.name)


@unique
class Note(Enum):
    """A notice of the run that counts the SKUs it holds for, without naming them. Its value is its text."""

    OUTRANKED_TABLE = "{subject} was not used for {skus} whose own demand_mean outranks it. Clear that to use it."
    DRIVER_MISSING = "{subject} has no value for the coming period in drivers, for {skus}. Its usual one was taken."
    DRIVER_UNSEEN = (
        "{subject} has a coming value that history has never seen, for {skus}. Its effect is a guess, and none "
        "at all if it never varied. Check those orders by eye."
    )
    SHORT_HISTORY = (
        "history has fewer than 8 periods (for days, 8 of each weekday) behind the orders of {skus}. Check them "
        "by eye, or export more."
    )
    HOLIDAY_COUNTED_OPEN = (
        "The orders of {skus} cover a public holiday, which counts as open though history shows no sales on any. "
        "If you will be closed, lower those orders."
    )
    ALREADY_ACCEPTED = (
        "The orders of {skus} were already accepted for this start, so nothing more is ordered. To change "
        "them, use `amend`; to decide them afresh, `accept --undo`; for the next period, move the start."
    )
    MOVEMENTS_WITHOUT_COUNT = (
        "Deliveries or adjustments of {skus} changed no stock, because there is no count to start from. Count the "
        "shelf once, or give 0."
    )
    MOVEMENT_NOT_YET = (
        "For {skus}, a return, a write-off or a delivery's expires_on is dated after the first period. Tonight's order "
        "doesn't allow for it."
    )
    LEFTOVERS_SALVAGED = (
        "What was left of the accepted orders of {skus} is taken to be gone, as they have no shelf_periods. If "
        "it still sells, give them one, or count it."
    )
    FRACTIONAL_SALES = (
        "The sales of {skus} have fractions, yet orders are in whole units. If that is wrong, set pack_size "
        "to the step in which you order, or to 0 for any amount."
    )
    ORDER_WITHOUT_LOCATION = (
        "For {skus}, an open order with no location was counted in full at each location. Give its location."
    )
    STALE_FORECAST = (
        "The forecasts of {skus} all end before the start, so the last was used. Forecast the coming period."
    )
    LATER_FORECAST = (
        "The forecasts of {skus} begin after the start, so tonight's order is for that later period. If you mean the "
        "coming one, forecast it too."
    )
    LATER_CUTOFF = (
        "forecasts has lines for {skus} whose cutoff is after the start, and they were left out. To use them, move "
        "start under [run], or bring history up to date."
    )
    POINT_FORECAST = (
        "forecasts has a point forecast for {skus}, so the spread was taken from each one's past errors. Give "
        "quantiles to set it yourself."
    )
    INDEPENDENT_PERIODS = (
        "The dated forecasts of {skus} were summed over the lead and the cover as nearly independent periods. If a "
        "forecast that is too low one day tends to be too low the next, that leaves too little safety stock. Set "
        "correlation under [forecasts], or set it to 0 to confirm."
    )
    FORECAST_REPEATED = (
        "The forecasts of {skus} end while the order is still on sale, so their last periods (up to 7) were "
        "repeated to judge waste. Forecast to the end of the shelf life, or 7 periods past the cover."
    )
    FINER_FORECAST = (
        "forecasts has several dates within one period for {skus}, and only the first was used. If they are for "
        "single days, set period under [history]."
    )
    SIGNAL_ASSUMED = (
        f"signal_correlation is blank for {{skus}}, so {USUAL_SIGNAL} was assumed. Give the correlation "
        "between early and whole-season sales in your past seasons, each against its plan."
    )
    NO_SECOND_ORDER = (
        "The first order of {skus} is in the past and second_unit_cost is blank, so nothing more is ordered this "
        "season. Fill it in where you can buy again."
    )
    SECOND_ORDER_NOT_DUE = (
        "The second order of {skus} waits for more sales, since a later run can still have it by share_before_order. "
        "Clear that to order tonight."
    )
    FIRST_ORDER_LATE = (
        "The first order of {skus} arrives after demand_from, yet is sized for the whole season. Move demand_from to "
        "the day of delivery, and lower demand_mean to match."
    )
    FIRST_ORDER_NOT_BOOKED = (
        "The order book has no first order for {skus}, so their budget doesn't count it. Add it with `amend`, or take "
        "it off the limit."
    )
    SEASON_SOLD_OUT = (
        "{skus} ran out within the season, so sold_so_far includes an estimate of the sales that were missed."
    )
    SEASON_SALES_UNSEEN = (
        "history lacks over a fifth of the season so far for {skus}, so the plan is revised only by the days that it "
        "has. Export the sales from demand_from on, or fill in sold_so_far."
    )
    SEASON_GIVEN_SHAPE = (
        "Sales can only revise a demand that has a shape, so {skus} with distribution_free took the usual one for a "
        "blank. Name another if you prefer."
    )
    PLAN_TOO_SURE = (
        "The demand_std of {skus} is no more than the square root of demand_mean, which chance alone explains. Sales "
        "so far don't revise such a plan. Raise demand_std, or count in smaller units."
    )
    PRICES_ASSUMED = (
        "{skus} sold after demand_until. The review puts those units at the steps of the markdown plan in order, or "
        "at full price with no plan. For the real prices, name history's price column under [history] drivers."
    )
    SEASON_NOT_SCORED = (
        "The accepted orders of {skus} seem to be for a whole season, so the scorecard leaves them out. To score a "
        "season, give demand_from and demand_until before you accept its first order."
    )
    SELLING_ENDED = (
        "last_sale_date is past for {skus}, so no demand is expected for them. If that column holds the day of "
        "the latest sale, and not the end of selling, rename it."
    )
    STD_UNUSED = (
        "demand_std was not used for {skus} with a blank demand_mean, whose demand comes whole from another table. "
        "Fill in both, or neither."
    )
    PLAN_OUTRUNS_FORECAST = (
        "The forecasts of {skus} don't give every period from the start to the end of the plan, so the plan repeats "
        "the last ones before the first gap (up to 7). Forecast every period, or lower periods under [plan]."
    )
    CYCLE_CHOSEN = (
        "The orders of {skus} are to last longer than one cover, because of a fee, a minimum or a discount. EVAI, the "
        "sensitivity tables, scenarios and budgets hold that cycle fixed."
    )
    COUNT_ROLLED_FORWARD = (
        "The last stock count of {skus} is {subject} old. It was rolled forward by receipts, sales and expiry."
    )

    @property
    def column(self) -> str:
        """The working column that is true on the rows that this note counts."""
        return NOTE_PREFIX + self.name

    def about(self, subject: object) -> str:
        """Return the working column of a note whose text has a subject, such as a driver's name."""
        return f"{self.column} {subject}"

    @classmethod
    def of_column(cls, column: str) -> tuple["Note", str]:
        """Return the note that a working column stands for, and its subject."""
        name, _, subject = column.removeprefix(NOTE_PREFIX).partition(" ")
        return cls[name], subject
