"""The typed arrays that the stages attach to the rows of a portfolio.

The side tables give `PriceBreakLines` and `OpenOrders`. `planning.forecast` gives `DemandPoints` and `DemandForecast`.
`planning.stock` turns those into a `NetRequirement`, with its `CoverDemand` and `ShelfDemand`. Most other kinds only
explain the result.
"""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import ClassVar, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from newsvendor.common.arrays import Flags, Floats, Ints, RowArrays, spread_out
from newsvendor.maths.demand.quantiles import Quantiles
from newsvendor.maths.demand.tabled import Tabled
from newsvendor.schemas.working_columns import OWNER

Days = NDArray[np.datetime64]


def lines_of_rows(owner: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """Return the indexes of the lines that belong to these rows, and for each line its row's index in `rows`."""
    starts, stops = np.searchsorted(owner, [rows, rows + 1])
    new_owner, offset = spread_out(stops - starts)
    return starts[new_owner] + offset, new_owner


@dataclass(frozen=True)
class SkuLines(RowArrays):
    """Lines that belong to the rows of a portfolio. Each field has one element for each line, and NaN for a blank."""

    table: ClassVar[str]  # if an output table has this name, the lines are published in it
    owner: Ints  # the index of the line's row, ascending

    def to_table(self) -> pl.DataFrame:
        columns = (pl.Series(name, values, nan_to_null=values.ndim == 1) for name, values in vars(self).items())
        return pl.DataFrame(list(columns)).rename({"owner": OWNER})

    @classmethod
    def from_table(cls, table: pl.DataFrame) -> Self:
        return cls(table[OWNER].to_numpy(), *(table[each.name].to_numpy() for each in fields(cls)[1:]))

    def of_rows(self, rows: Ints) -> Self:
        """Return the lines of these rows, with each owner renumbered as an index into `rows`."""
        lines, owner = lines_of_rows(self.owner, rows)
        return replace(self.take(lines), owner=owner)

    @property
    def counts(self) -> Ints:
        """The number of lines of each row that has any."""
        counts = np.bincount(self.owner)
        return counts[counts > 0]


@dataclass(frozen=True)
class PriceBreakLines(SkuLines):
    table = "input_price_breaks"
    min_quantity: Floats  # ascending within a row
    unit_cost: Floats
    salvage: Floats


@dataclass(frozen=True)
class MarkdownSteps(SkuLines):
    table = "input_markdown_steps"
    discount: Floats  # ascending within a row
    extra_demand: Floats


@dataclass(frozen=True)
class OpenOrders(SkuLines):
    table = "input_open_orders"
    date: Days
    quantity: Floats


@dataclass(frozen=True)
class OverdueOrders(SkuLines):
    """The part of a row's `OpenOrders` that was due before the start. Those lines have the start as their date."""

    table = "overdue_orders"
    days_late: Floats  # at the start
    quantity: Floats


@dataclass(frozen=True)
class Lateness(SkuLines):
    """How late the deliveries of a row's supplier come. A row whose supplier is on time has no line."""

    table = "lateness"
    days: Floats  # by line and each of LATE_DRAWS equally likely deliveries, ascending


@dataclass(frozen=True)
class StockLots(SkuLines):
    """A row's `opening_stock`, split by expiry date.

    Stock with no lot, or in a lot with no date, is assumed to be one cover old.
    """

    table = "stock_lots"
    quantity: Floats
    expires_on: Days
    counted_on: Days


@dataclass(frozen=True)
class ShopClosures(SkuLines):
    """The coming days on which a row's shop is closed."""

    table = "shop_closures"
    date: Days


@dataclass(frozen=True)
class DemandPoints(SkuLines):
    """The demand in a row's first period, where a table gave it."""

    table = "input_demand"
    quantity: Floats  # ascending within a row
    probability: Floats  # of exactly that quantity; for `forecasts`, of at most that quantity

    @classmethod
    def from_bins(cls, owner: Ints, quantity: Floats, masses: Floats) -> Self:
        """Build points from `quantity`, a matrix of rows by bins that ascends in each row.

        `masses` has each bin's probability. Bins with equal quantities merge into one point.
        """
        last = np.ones(quantity.shape, dtype=bool)
        last[:, :-1] = quantity[:, :-1] != quantity[:, 1:]
        rows, bins = np.nonzero(last)
        reached = np.cumsum(masses)[bins]
        mass = reached - np.where(np.diff(rows, prepend=-1) > 0, 0, np.roll(reached, 1))
        return cls(owner[rows], quantity[rows, bins], mass)

    def as_demand(self, source: str = "") -> Tabled | Quantiles:
        """Return the distribution of each row that has points."""
        family = Quantiles if source == "forecasts" else Tabled
        return family.from_points(self.counts, self.quantity, self.probability)


@dataclass(frozen=True)
class DemandForecast(SkuLines):
    """The demand in each coming period: one line for each period, from the first."""

    table = "demand_forecast"
    quantiles: Floats  # By line and bin of `maths.demand.bins`.
    correlation: Floats  # the share of the period's variance that is common to the row's periods
    holding_time_multiplier: Floats  # Spare stock is held this many times longer, because forecast errors persist.
    season: Floats  # the units that a strong season adds
    holiday: Floats  # the units that holidays add

    @classmethod
    def of(cls, owner: Ints, quantiles: Floats, correlation: Floats | float = 0.0) -> Self:
        """Return lines with these quantiles (by line and bin), no season or holiday effect, and a multiplier of 1."""
        return cls(owner, quantiles, np.full(len(owner), correlation), np.ones(len(owner)), *np.zeros((2, len(owner))))


@dataclass(frozen=True)
class ForecastMoments(SkuLines):
    """The mean and std of a `DemandForecast`, which reach to the end of the order plan."""

    table = "forecast_moments"
    mean: Floats
    std: Floats
    correlation: Floats


@dataclass(frozen=True)
class ComingNights(SkuLines):
    """What an order would be for on each night of the plan. A row has one line, whose arrays are by night."""

    table = "coming_nights"
    lead: Ints
    usual_cover: Ints
    weekday: Ints  # on which it arrives
    is_delivered: Flags


@dataclass(frozen=True)
class NetRequirement(SkuLines):
    """The days that tonight's order must cover, and the stock available besides it. A row has one line at most."""

    table = "net_requirement"
    arrives_on: Days
    covers_until: Days
    stock_at_arrival: Floats
    cover_stock: Floats  # The model uses this in place of `opening_stock`.
    spare_stock: Floats  # The stock expected beyond `cover_stock`. It is blank unless the row has a `CoverDemand`.
    carry_cost: Floats  # The cost of holding one leftover unit until it sells.
    lost_before_arrival: Floats
    stock_to_expire: Floats
    no_delivery: Flags
    # The goods keep for longer than the cover, and other stock serves under half of the cover's demand.
    running_out: Flags
    not_due: Flags  # Its order cycle has no order tonight.

    @classmethod
    def blank(cls, count: int) -> Self:
        """Return a line for each of so many rows, in arrays that can be filled in."""
        days = np.full((2, count), np.datetime64("NaT", "D"))
        amounts = np.full((6, count), np.nan)
        return cls(np.arange(count), *days, *amounts, *np.zeros((3, count), dtype=bool))


@dataclass(frozen=True)
class CoverDemand(DemandPoints):
    """The demand over a row's cover, allowing for uncertain stock."""

    table = "cover_demand"


@dataclass(frozen=True)
class ShelfDemand(DemandPoints):
    """The demand that other stock can't serve before tonight's order expires."""

    table = "shelf_demand"


@dataclass(frozen=True)
class HoldingTime(SkuLines):
    """How long tonight's order waits to sell. Each good unit beyond a line's `quantity` waits its `periods` longer."""

    table = "holding_time"
    quantity: Floats  # ascending within a row
    periods: Floats


@dataclass(frozen=True)
class PeriodDemand(SkuLines):
    table = "period_demand"
    period: Days
    demand_mean: Floats
    demand_std: Floats
    season: Floats
    holiday: Floats


@dataclass(frozen=True)
class StockProjection(SkuLines):
    table = "stock_projection"
    period: Days
    stock: Floats
    arrivals: Floats
    demand: Floats
    sales: Floats
    expired: Floats


@dataclass(frozen=True)
class RecentSales(SkuLines):
    table = "recent_sales"
    period: Days
    quantity: Floats
    sold_out: Flags


@dataclass(frozen=True)
class SalesAdjustments(SkuLines):
    table = "sales_adjustments"
    period: Days
    adjustment: NDArray[np.object_]
    quantity: Floats
    counted_as: Floats


@dataclass(frozen=True)
class DemandFactors(SkuLines):
    table = "demand_factors"
    factor: NDArray[np.object_]
    quantity: Floats


@dataclass(frozen=True)
class SalesSummary(SkuLines):
    """The facts of a row's sales against which its order is checked. A row has one line at most."""

    table = "sales_summary"
    sold_out_above: Floats  # history says nothing of demand above this
    # The lowest sales of the last few similar periods. It is blank where a driver explains a difference from them.
    recent_low: Floats
    recent_high: Floats
    stopped: Flags  # it sold steadily, and has stopped
    periods_known: Floats
