"""The keys of `manifest.json`. Unless a comment says otherwise, a NotRequired key is one that format 1 lacks."""

from typing import Any, Generic, Literal, NotRequired, TypedDict, TypeVar

Kind = TypeVar("Kind", Literal["run"], Literal["backtest"])
Counts = dict[str, int]


class Fingerprint(TypedDict):
    table: str
    file: str
    bytes: int
    sha256: str


class PartFacts(TypedDict):
    rows: int
    bytes: int


class TableFacts(TypedDict):
    rows: int
    parts: dict[str, PartFacts]


class SalesFacts(TypedDict):
    units: dict[str, float]  # by day, for the last days with sales
    last_days: dict[str, str]  # by location
    silent: list[str]  # the locations whose sales have stopped
    ordered_for: list[str] | None  # the locations in `skus`, if it has that column
    repeated_days: list[str]


class FeedFacts(TypedDict):
    sums: dict[str, float]
    lines: Counts  # by side table that was read, the lines that could be used
    may_be_empty: list[str]
    open_orders_due: Counts  # lines by date
    opening_stock_share: float
    has_undated_stock: bool
    has_order_book: bool
    sales: SalesFacts | None


class CommonFacts(TypedDict, Generic[Kind]):
    product: str
    format_version: int
    version: str
    kind: Kind
    run_id: str
    previous_run_id: str | None
    started_at: str
    input: str
    inputs: list[Fingerprint]
    finished_at: str
    settings: dict[str, Any]
    rows_in: int
    rows_solved: int
    rows_rejected: int
    rows_warned: int
    rejected_by_table: Counts
    rejected_by_rule: Counts
    warnings: list[str]
    failed_checks: NotRequired[list[str]]
    # A run in memory has none of the following, and a backtest lacks the last four.
    tables: NotRequired[dict[str, TableFacts]]
    input_path: NotRequired[str | None]
    partitions_reused: NotRequired[int]
    forced: NotRequired[bool]
    to_accept: NotRequired[bool]  # Only a run whose flow goes on to accept it has this.
    feed: NotRequired[FeedFacts]  # Format 3 adds this, which only the checks use.


class RunTotals(TypedDict):
    order_quantity: float
    purchase_cost: float
    expected_profit: float
    expected_margin: NotRequired[float]  # Format 3 adds this.
    margin_per_day: NotRequired[float | None]  # It is None unless some SKU has an order cycle.
    expected_sales: float
    expected_leftover: float
    expected_lost_sales: float
    gain_over_classical: float
    gain_over_current: float | None
    evai: float | None
    fees: NotRequired[float]
    fill_rate: float


class Days(TypedDict):
    arrives_on: str
    covers_until: str
    with_cover: int


class HistoryFacts(TypedDict):
    periods: int
    first_period: NotRequired[str]
    last_period: NotRequired[str]
    last_day: NotRequired[str]
    stopped_share: NotRequired[float]
    orders_for: NotRequired[str]
    half_life: float | None
    model_weight: NotRequired[float]


class RiskFacts(TypedDict):
    by_correlation: list[dict[str, Any]]  # the whole portfolio's rows of `portfolio_risk`
    histogram_edges: list[float]  # of profit, at the assumed correlation
    histogram_shares: list[float]
    past_correlation: float | None  # of the errors of forecasts from history
    profit_given_up: float | None
    bad_season_gain: float | None


class PlanFacts(TypedDict):
    until: str  # the last day on which it may place an order
    orders: int
    purchase_cost: float  # It includes tonight's orders, and is before fees.


class LaterFacts(TypedDict):
    """The sums of `later_purchases`. A run's `totals` and `rows_ordered` include them."""

    orders: int
    quantity: float
    purchase_cost: float
    first_day: str
    last_day: str


class RunManifest(CommonFacts[Literal["run"]]):
    amendments: NotRequired[list[str]]  # The run counted on these amendments to the book. Format 4 adds this.
    levels: NotRequired[dict[str, float]]  # Only the checks of later runs use these figures.
    totals: RunTotals
    planned_from: NotRequired[str]  # Format 3 adds this: the first day planned.
    days: NotRequired[Days | None]
    seasons: NotRequired[Counts]  # the SKUs whose orders are for a `dated` or an `undated` season
    earliest_delivery: NotRequired[str | None]  # If no input gives a start, it is the day of the run.
    later_purchases: NotRequired[LaterFacts | None]
    lingering: NotRequired[float]  # This is the holding-time multiplier.
    rows_ordered: int
    rows_by_model: Counts
    rows_by_warning: Counts
    changes: Counts
    history: HistoryFacts | None
    budgets: Counts
    shared_limits: NotRequired[Counts]
    carried_columns: NotRequired[list[str]]
    risk: NotRequired[RiskFacts | None]  # Format 3 adds this, which is None without `[risk]`.
    plan: NotRequired[PlanFacts | None]  # It is None without `[plan]`, and earlier releases lack it.


class MethodTotals(TypedDict):
    mismatch_cost: float
    cost_ratio: float | None
    realised_profit: float
    fill_rate_promised: float | None
    fill_rate_achieved: float | None


class SoldOut(TypedDict):
    decisions: int
    totals: dict[str, MethodTotals]


class Calibration(TypedDict):
    quantile: float
    promised: float
    achieved: float


class OwnForecastTotals(TypedDict):
    """Every method's results on the SKUs and periods that the user's forecasts cover, and that didn't sell out."""

    decisions: int
    out_of: int
    totals: dict[str, MethodTotals]
    calibration: dict[str, list[Calibration]]


class BacktestPeriod(TypedDict):
    period: str
    half_life: float | None


class BacktestManifest(CommonFacts[Literal["backtest"]]):
    totals: dict[str, MethodTotals]
    sold_out: NotRequired[SoldOut]
    calibration: NotRequired[dict[str, list[Calibration]]]
    stock: NotRequired[dict[str, dict[str, float]]]
    own_forecasts: NotRequired[OwnForecastTotals | None]
    periods: list[BacktestPeriod]
    decisions: int


Manifest = RunManifest | BacktestManifest
