"""The columns that a run adds to rows while it works. Their prefix keeps them apart from a user's own."""

WORKING_PREFIX = "__nv_"

ROW = WORKING_PREFIX + "row"  # as the file's owner counts it
POSITION = WORKING_PREFIX + "position"  # among all rows of `skus`, from 0
UNREADABLE = WORKING_PREFIX + "unreadable"  # says which cells could not be read; null when all could
REPEAT = WORKING_PREFIX + "repeat"  # an earlier row has the same key

# On the lines of a side table.
OWNER = WORKING_PREFIX + "owner"  # the line's SKU, as a row of the frame at hand
SPECIFIC = WORKING_PREFIX + "specific"  # the line names its location
LINE_PROBLEM = WORKING_PREFIX + "line_problem"
RECEIPT = WORKING_PREFIX + "receipt"  # a ledger's line that adds stock

# Lists that side tables give a SKU's row.
BREAK_QUANTITY = WORKING_PREFIX + "break_quantity"
BREAK_COST = WORKING_PREFIX + "break_cost"
BREAK_SALVAGE = WORKING_PREFIX + "break_salvage"
POINT_QUANTITY = WORKING_PREFIX + "point_quantity"
POINT_PROBABILITY = WORKING_PREFIX + "point_probability"

OPEN_DATE = WORKING_PREFIX + "open_date"
OPEN_QUANTITY = WORKING_PREFIX + "open_quantity"

# The days that a row is for. Days are counted from 1970.
PERIOD = WORKING_PREFIX + "period"  # day, week or month
FIRST_DAY = WORKING_PREFIX + "first_day"  # of its period 0
UNDATED = WORKING_PREFIX + "undated"  # that is only today's period, as nothing gave another
ARRIVES_ON, COVERS_UNTIL = WORKING_PREFIX + "arrives_on", WORKING_PREFIX + "covers_until"
# Demand in each coming period, at `bins.MIDDLES` and end to end; the mean and std that the row had with it.
OUTLOOK = WORKING_PREFIX + "outlook"
OUTLOOK_MEAN, OUTLOOK_STD = WORKING_PREFIX + "outlook_mean", WORKING_PREFIX + "outlook_std"
FORECAST_PERIODS = WORKING_PREFIX + "forecast_periods"  # how many a dated forecast gives, unbroken from the start
CORRELATION = WORKING_PREFIX + "correlation"  # between those periods
LINGERING = WORKING_PREFIX + "lingering"  # multiplies the time for which a spare unit is held

# The single order that a row's lead, cover, shelf life and open orders come to.
COVER_QUANTITY, COVER_PROBABILITY = WORKING_PREFIX + "cover_quantity", WORKING_PREFIX + "cover_probability"
SHELF_QUANTITY, SHELF_PROBABILITY = WORKING_PREFIX + "shelf_quantity", WORKING_PREFIX + "shelf_probability"
COVER_STOCK = WORKING_PREFIX + "cover_stock"
SPARE_STOCK = WORKING_PREFIX + "spare_stock"
CARRY_COST = WORKING_PREFIX + "carry_cost"
NO_DELIVERY = WORKING_PREFIX + "no_delivery"
RUNNING_OUT = WORKING_PREFIX + "running_out"  # goods that outlast the cover, whose other stock serves under half of it
STOCK_AT_ARRIVAL = WORKING_PREFIX + "stock_at_arrival"
PROJECTION = {
    name: WORKING_PREFIX + "projected_" + name for name in ("period", "stock", "arrivals", "demand", "sales", "expired")
}

# Lists that only describe a row's demand.
RECENT_PERIOD = WORKING_PREFIX + "recent_period"
RECENT_QUANTITY = WORKING_PREFIX + "recent_quantity"
RECENT_SOLD_OUT = WORKING_PREFIX + "recent_sold_out"
FACTOR_NAME = WORKING_PREFIX + "factor_name"
FACTOR_QUANTITY = WORKING_PREFIX + "factor_quantity"

# A row's demand.
SOURCE = WORKING_PREFIX + "source"  # the table that it came from; null for the row's own columns
SOLD_OUT_ABOVE = WORKING_PREFIX + "sold_out_above"  # history says nothing of demand above this
# What the last few like periods sold; null where a driver explains a difference from them.
RECENT_LOW, RECENT_HIGH = WORKING_PREFIX + "recent_low", WORKING_PREFIX + "recent_high"
STOPPED = WORKING_PREFIX + "stopped"  # it sold steadily, and has stopped; null for a SKU with no sales
REPORTED_AS = WORKING_PREFIX + "distribution"  # as reported
SOLVED_AS = WORKING_PREFIX + "family"  # as solved, which differs where demand is degenerate
MEAN = WORKING_PREFIX + "mean"
STD = WORKING_PREFIX + "std"
CENSORED = WORKING_PREFIX + "censored"  # so much of its weight is below zero that it is cut there

PROBLEM_PREFIX = WORKING_PREFIX + "problem_"


def driver(index: int) -> str:
    """The name of the column that holds this one of `[history] drivers`."""
    return f"{WORKING_PREFIX}driver_{index}"


def problem(code: str) -> str:
    """The name of a column whose text, where there is any, rejects the row under this code."""
    return PROBLEM_PREFIX + code


def warning(code: str) -> str:
    """The name of a column that is true where the row has this warning."""
    return f"{WORKING_PREFIX}warning_{code}"


NOTE_PREFIX = WORKING_PREFIX + "note_"


def note(code: str) -> str:
    """The name of a column that is true on the rows that a notice of the run counts."""
    return NOTE_PREFIX + code
