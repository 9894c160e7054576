"""Sets what accepted runs promised beside what then happened."""

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats, Ints
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.costs import GroupCharges, Terms, Units, cost
from newsvendor.planning.stock.following import FollowedStock
from newsvendor.schemas import sku_terms as terms
from newsvendor.schemas.outputs import SCORECARD
from newsvendor.schemas.warnings import Note
from newsvendor.schemas.working_columns import OWNER


def _summed(by_day: Floats, owner: Ints, first: Ints, last: Ints) -> Floats:
    """Return each owner's total from its first day to its last."""
    totals = np.cumsum(np.pad(by_day, ((0, 0), (1, 0))), axis=1)
    return np.asarray(np.round(totals[owner, last + 1] - totals[owner, first], 9))


def _margin(promises: pl.DataFrame, *columns: str) -> Floats:
    """Return each period's margin at the promise's prices, given the columns with its sales, waste and stock."""
    price, unit_cost, salvage, holding_cost = promises["price", "unit_cost", "salvage", "holding_cost"].to_numpy().T
    sales, waste, stock = promises.select(columns).to_numpy().T
    none = np.zeros(promises.height)
    # A promise's unit cost is the one paid, so it holds any price break already.
    terms = Terms(price, unit_cost, salvage, none, holding_cost, none)
    return cost(Units(sales, none, waste, stock, none), terms, GroupCharges(promises["fees"].to_numpy())).margin


def with_scorecard(portfolio: Portfolio, promises: pl.DataFrame, stock: FollowedStock, last_day: int) -> Portfolio:
    """Give the rows their lines of `scorecard`, given that sales are known up to `last_day`.

    Dated seasons are left to `season_review`. A season with no dates can't be scored, and gets a note.
    """
    start, end = (pl.col(name).cast(pl.Int64) for name in ("period", "until"))
    is_dated = pl.col("season_margin").is_not_null() | portfolio.rows["demand_from"].is_not_null().gather(
        promises[OWNER]
    )
    lines = promises.filter(start >= stock.first, end <= last_day, ~is_dated).sort(OWNER, "period")
    owner, first, last = lines.select(OWNER, start - stock.first, end - stock.first).to_numpy().T
    ledger = stock.ledger
    lines = lines.with_columns(
        sales=_summed(stock.movements.sold, owner, first, last),
        waste=_summed(ledger.waste, owner, first, last),
        stock=(ledger.left - ledger.waste)[owner, last],
        sold_out=_summed(1.0 * ledger.sold_out, owner, first, last) > 0,
    )
    seasons = lines.filter(_is_season(portfolio.rows, lines, stock, last)).select(pl.col(OWNER).unique())
    portfolio = portfolio.with_values(seasons.with_columns(pl.lit(True).alias(Note.SEASON_NOT_SCORED.column)))
    return portfolio.with_table(SCORECARD.name, _scored(lines.join(seasons, on=OWNER, how="anti")))


def _is_season(rows: pl.DataFrame, lines: pl.DataFrame, stock: FollowedStock, last: Ints) -> pl.Series:
    """Flag the promises that were for a whole season, though they count as one period. Each ends on its `last` day.

    A second order or sales so far say so outright. Otherwise the period sold under half of what was promised, and the
    row has another of a season's features, or went on selling with no delivery although it has no shelf life.
    """
    owner = lines[OWNER].to_numpy()
    kinds = rows.select(is_sure=terms.USES_SIGNAL, is_likely=~terms.MAY_KEEP, may_be=~terms.HAS_COVER)
    is_sure, is_likely, may_be = kinds.to_numpy()[owner].T
    is_slow = may_be & (lines["sales"] < lines["expected_sales"] / 2).to_numpy()
    slow = np.flatnonzero(is_slow)
    is_later = np.arange(stock.ledger.inflow.shape[1]) > last[slow, None]
    is_later &= (stock.ledger.inflow[owner[slow]] * is_later).cumsum(axis=1) == 0
    sold_later = np.zeros(lines.height)
    sold_later[slow] = (stock.movements.sold * ~stock.movements.is_estimated)[owner[slow]].sum(axis=1, where=is_later)
    # Several promises show that the row is ordered period by period.
    is_only = lines[OWNER].is_unique().to_numpy()
    return pl.Series(is_sure | (is_slow & is_only & (is_likely | (sold_later > lines["sales"].to_numpy() / 2))))


def _scored(lines: pl.DataFrame) -> pl.DataFrame:
    return lines.select(
        *(OWNER, "period", "sales", "expected_sales", "waste", "expected_waste", "sold_out"),
        margin=_margin(lines, "sales", "waste", "stock"),
        expected_margin=_margin(lines, "expected_sales", "expected_waste", "expected_stock"),
    )
