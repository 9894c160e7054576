"""The single values that a run keeps beside a row or a line. Their prefix keeps them apart from a user's columns."""

WORKING_PREFIX = "__nv_"

ROW = WORKING_PREFIX + "row"  # as the file's owner counts it
POSITION = WORKING_PREFIX + "position"  # among all rows of `skus`, from 0
UNREADABLE = WORKING_PREFIX + "unreadable"  # says which cells could not be read; null when all could
REPEAT = WORKING_PREFIX + "repeat"  # an earlier row has the same key

# On the lines of a side table.
OWNER = WORKING_PREFIX + "owner"  # the index of the line's SKU among the rows at hand
SPECIFIC = WORKING_PREFIX + "specific"  # the line names its location
LINE_PROBLEM = WORKING_PREFIX + "line_problem"
RECEIPT = WORKING_PREFIX + "receipt"  # a ledger's line that adds stock
LENDER_LOCATION = WORKING_PREFIX + "lender_location"  # on a copy of a line for a SKU that borrows it, with its POSITION
FIRST_CLOSED, LAST_CLOSED = WORKING_PREFIX + "first_closed", WORKING_PREFIX + "last_closed"  # days, counted from 1970
SHOP_CLOSED = WORKING_PREFIX + "shop_closed"  # otherwise only deliveries stop

# What the rules need to know of a row's periods and its demand.
FIRST_DAY = WORKING_PREFIX + "first_day"  # of its first period, counted from 1970
PERIODS_A_YEAR = WORKING_PREFIX + "periods_a_year"
# The share of its cost that holding a unit for a period would take. It is null where leftovers are said to be cleared.
RATE_IF_KEPT = WORKING_PREFIX + "rate_if_kept"
HOLDING_FROM_RATE = WORKING_PREFIX + "holding_from_rate"  # The yearly rate gave its holding_cost.
STRETCH = WORKING_PREFIX + "stretch"  # the periods that closed days add to its cover
CLOSED_ON_ARRIVAL = WORKING_PREFIX + "closed_on_arrival"
FORECAST_PERIODS = WORKING_PREFIX + "forecast_periods"  # how many a dated forecast gives, unbroken from the start
SOURCE = WORKING_PREFIX + "source"  # the table that its demand came from; null for the row's own columns
REPORTED_AS = WORKING_PREFIX + "distribution"  # as reported
SOLVED_AS = WORKING_PREFIX + "family"  # as solved, which differs where demand is degenerate
MEAN = WORKING_PREFIX + "mean"
STD = WORKING_PREFIX + "std"
CENSORED = WORKING_PREFIX + "censored"  # so much of its weight is below zero that it is cut there
# The `[risk]` settings of a cautious run, by their names in `inputs`. They are on each row, as the models need them.
CAUTION = {name: WORKING_PREFIX + name for name in ("risk_aversion", "risk_tail", "risk_correlation")}

PROBLEM_PREFIX = WORKING_PREFIX + "problem_"
NO_HISTORY = PROBLEM_PREFIX + "no_history"  # says why history gives the row no demand


def driver(index: int) -> str:
    """The name of the column that holds this one of `[history] drivers`."""
    return f"{WORKING_PREFIX}driver_{index}"


def problem(code: str) -> str:
    """The name of a column whose text, where there is any, rejects the row under this code."""
    return PROBLEM_PREFIX + code


# What was already accepted for the row, for the same start.
COMMITTED_UNITS = WORKING_PREFIX + "committed_units"
COMMITTED_SPEND = WORKING_PREFIX + "committed_spend"

# On the lines of the tables about stock.
FORMER_KEY = WORKING_PREFIX + "former_key"  # the line was given under the key that its SKU had before
DROPPED = WORKING_PREFIX + "dropped"  # an earlier run saw the line, and tonight's file seems to have taken it back

# A row's order cycle. They are null on a row with no fee, minimum or price break.
CYCLE = WORKING_PREFIX + "cycle"  # the periods that its order is to last, whether it is placed tonight or later
NOT_DUE = WORKING_PREFIX + "not_due"
CYCLE_REASON = WORKING_PREFIX + "cycle_reason"
NEEDED = WORKING_PREFIX + "needed"  # the good units that tonight's cover calls for; below 0 for a surplus
LATER_DEMAND = WORKING_PREFIX + "later_demand"  # the demand of a period after that cover
STEADY_ORDER = WORKING_PREFIX + "steady_order"  # the least that each of its orders is for in the long run
USUAL_CYCLE = WORKING_PREFIX + "usual_cycle"  # the periods between its orders, if that is more than a cover

# A row's season. Those in OF_SEASON are described in `inputs`, where they have no prefix.
SHARE_IN_STOCK = WORKING_PREFIX + "share_in_stock"
SIGNAL_MEAN = WORKING_PREFIX + "group_signal_mean"
SIGNAL_STD = WORKING_PREFIX + "group_signal_std"
SECOND_ORDER_PRICE = WORKING_PREFIX + "second_order_shadow_price"
NO_ORDER_REASON = WORKING_PREFIX + "no_order_reason"
OF_SEASON = {
    each.removeprefix(WORKING_PREFIX): each
    for each in (SHARE_IN_STOCK, SIGNAL_MEAN, SIGNAL_STD, SECOND_ORDER_PRICE, NO_ORDER_REASON)
}
TABLE_MEAN = WORKING_PREFIX + "table_mean"  # the mean of its lines in `demand_tables`
SEASON_GROUP = WORKING_PREFIX + "season_group"  # its value of `[season] by`, as text
SEASON_ARRIVAL = WORKING_PREFIX + "season_arrival"  # the day on which tonight's order is due, counted from 1970
SEASON_PLAN = WORKING_PREFIX + "season_plan"  # the whole season's mean demand, as it was given
FIRST_ORDER_PLACED = WORKING_PREFIX + "first_order_placed"
