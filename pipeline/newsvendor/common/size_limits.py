"""Sets limits far above real use. Input past one is refused before it can exhaust memory."""

MAX_COLUMNS = 16_384  # A spreadsheet holds no more columns than this.
MAX_LONG_COLUMNS = 1_000  # The dates or products of a wide history don't count towards this.
MAX_CELL_LENGTH = 32_767  # characters; a spreadsheet cell holds no more
MAX_WORKBOOK_BYTES = 512 * 2**20  # unpacked
MAX_SETTINGS_BYTES = 2**20
MAX_PRICE_BREAKS = 100  # for one SKU
MAX_DEMAND_POINTS = 10_000  # for one SKU's demand table or forecast
MAX_HISTORY_PERIODS = 5_000
MAX_LEAD_PERIODS = MAX_COVER_PERIODS = 200
MAX_CYCLE_PERIODS = {"day": 1_100, "week": 156, "month": 36}  # No order is meant to last over three years.
MAX_PLAN_PERIODS = 366
MAX_SEASON_DAYS = 731
MAX_DRIVERS = 12
MAX_SCENARIOS = 1_000  # after sweeps are multiplied out
MAX_ORDER_ERRORS = 200  # grid cells for one SKU
MAX_MAGNITUDE = 1e15  # past this a double no longer holds whole units
MAX_MARKDOWN_STEPS = 12  # in one plan
MAX_EXTRA_DEMAND = 10  # of one markdown step, as a multiple of the demand at full price
MAX_RISK_GROUPS = 2_000

MAX_EXPRESSION_LENGTH = 250_000  # characters
MAX_EXPRESSION_PARTS = 10_000  # headers, operators and keywords; the x of `CASE x WHEN` counts once for each WHEN
MAX_EXPRESSION_NESTING = 64  # levels of brackets, functions and CASE
MAX_EXPRESSION_CHAIN = 500  # operators in a row, other than AND, OR and ||
MAX_EXPRESSION_BYTES = 128 * 2**20  # that one operation may hold or build at once
MAX_ADDED_TEXT = 1_000  # characters of padding, repeats, or growth beyond twice the cells that an expression reads
MAX_DAYS_ADDED = 4_000_000  # This reaches from the year 1 to 9999.

MAX_COUNT_AGE_DAYS = 1_100  # Stock is followed from a count that is up to this old.
