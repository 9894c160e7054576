"""Reviews each dated season that has begun, and scores it once it is over."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from newsvendor.inputs.history.periods import as_date
from newsvendor.inputs.run_config import RunConfig
from newsvendor.planning.portfolio.lines import MarkdownSteps
from newsvendor.planning.portfolio.portfolio import Portfolio
from newsvendor.planning.stock.following import FollowedStock
from newsvendor.planning.stock.till import UNSEEN_DAYS, known_days
from newsvendor.schemas.outputs import SCORECARD
from newsvendor.schemas.season_tables import MARKDOWN_SALES, SEASON_REVIEW
from newsvendor.schemas.sku_terms import value
from newsvendor.schemas.warnings import Note
from newsvendor.schemas.working_columns import OWNER

_QUANTITY = pl.col("quantity")
_DAY = pl.col("day")
_MOST_DAYS_UNSEEN = 3  # A till may end so many days early, as over a closed weekend.
_FIGURES = ("bought", "sold", "marked_down", "left", "sell_through", "planned_sell_through", "margin", "closing_margin")


@dataclass(frozen=True)
class SeasonRecords:
    """What the book and the ledger know of a partition's rows. Each frame has an OWNER."""

    book: pl.DataFrame  # from `with_statuses`
    promises: pl.DataFrame
    moves: pl.DataFrame  # the `day` and `quantity` of adjustments, and of returns to the supplier, with `is_return`
    stock: FollowedStock


def with_orders_so_far(progress: pl.DataFrame, records: SeasonRecords | None, start: int) -> pl.DataFrame:
    """Add to each season its orders in the book, and what its first accepted run expected."""
    if records is None:
        return progress.with_columns(
            pl.lit(None, pl.Float64).alias(name) for name in ("first_order", "reordered", "expected_margin")
        ).with_columns(was_accepted=False, suggested=pl.lit(None, pl.List(pl.Float64)))
    firsts = progress.select(OWNER, "first", "last")
    lines = records.book.join(firsts, on=OWNER).filter(pl.col("covers_until").cast(pl.Int64) >= pl.col("first"))
    promises = records.promises.join(firsts, on=OWNER).drop_nulls("season_margin")
    promises = promises.filter(pl.col("until").cast(pl.Int64) >= pl.col("first")).sort("planned_from")
    lines = lines.join(promises.group_by(OWNER).agg(first_accepted=pl.min("planned_from")), on=OWNER, how="left")
    suggested = lines.group_by(OWNER).agg(suggested="suggested_quantity")
    # If the accepted first order was 0, an order that is placed within the season is still a second one.
    placed = pl.col("planned_from")
    is_second = (placed > pl.col("first_accepted")) & (placed.cast(pl.Int64) > pl.col("first"))
    is_first = (placed == placed.min()) & ~is_second.fill_null(False)
    orders = (
        lines.filter(_QUANTITY > 0)
        .sort(OWNER, "planned_from", "acceptance")
        .group_by(OWNER)
        .agg(
            pl.sum("received"),
            first_order=_QUANTITY.filter(is_first).sum(),
            reordered=_QUANTITY.filter(~is_first).sum(),
            coming=(pl.col("coming") + pl.col("announced")).sum(),
            paid=(pl.col("received") * pl.col("unit_cost_paid")).sum(),
            deliveries=(pl.col("received") > 0).sum(),
            stocked_from=pl.min("received_on").cast(pl.Int64),
        )
    )
    # A promise that was made within the season is for the rest of it alone.
    is_whole = pl.col("planned_from").cast(pl.Int64) <= pl.col("first")
    promised = promises.unique(OWNER, keep="first").select(
        OWNER,
        "expected_sales",
        "expected_waste",
        expected_margin=pl.when(is_whole).then("season_margin"),
        was_accepted=pl.col("planned_from").cast(pl.Int64) < start,
    )
    found = progress.join(orders, on=OWNER, how="left", maintain_order="left")
    found = found.join(suggested, on=OWNER, how="left", maintain_order="left")
    return found.join(promised, on=OWNER, how="left", maintain_order="left").with_columns(
        pl.col("was_accepted").fill_null(False)
    )


def with_review(
    portfolio: Portfolio, seasons: pl.DataFrame, sales: pl.DataFrame, records: SeasonRecords | None, config: RunConfig
) -> Portfolio:
    """Give the rows their lines of `season_review`, `markdown_sales` and `scorecard`.

    `seasons` is from `with_orders_so_far`.
    """
    start = config.timeline.first_day
    terms = portfolio.rows.select("price", "unit_cost", value("salvage"), value("order_cost"), left="opening_stock")
    seasons = seasons.filter(pl.col("first") < start)
    if seasons.is_empty():
        return portfolio
    absent = {"received", "coming", "paid", "deliveries", "stocked_from", "expected_sales", "expected_waste"}
    seasons = seasons.hstack(terms[seasons[OWNER]]).with_columns(
        pl.lit(None, pl.Float64).alias(name) for name in absent - set(seasons.columns)
    )
    seasons = seasons.with_columns(since=pl.min_horizontal("first", "stocked_from"))
    seasons = _with_ledger(seasons, records, config)
    by_price = _sales_by_price(portfolio, seasons, sales.filter(start > _DAY))
    is_marked = pl.col("discount") > 0
    totals = by_price.group_by(OWNER).agg(
        sold=_QUANTITY.filter(~is_marked).sum(),
        marked_down=_QUANTITY.filter(is_marked).sum(),
        revenue=pl.sum("revenue"),
        is_assumed=(pl.col("is_assumed") & (_QUANTITY > 0)).any(),
    )
    seasons = seasons.drop("sold").join(totals, on=OWNER, how="left", maintain_order="left")
    review = _with_margins(seasons).with_columns(
        demand_from=pl.col("first").cast(pl.Date),
        demand_until=pl.col("last").cast(pl.Date),
        share_so_far="share",
        is_over=pl.col("last") < start,
    )
    review = review.with_columns(pl.when(pl.col("unscored").is_null()).then(pl.col(_FIGURES).round(9)))
    scored = review.filter(pl.col("unscored").is_null())
    steps = by_price.filter(is_marked).join(scored, on=OWNER, how="semi")
    steps = steps.group_by(OWNER, "discount").agg(pl.sum("quantity", "revenue").round(9)).sort(OWNER, "discount")
    card = scored.filter("is_over", pl.col("expected_margin").is_not_null()).select(
        OWNER,
        period="demand_from",
        sales=pl.col("sold") + pl.col("marked_down"),
        expected_sales="expected_sales",
        waste="left",
        expected_waste="expected_waste",
        sold_out="ran_out",
        margin="closing_margin",
        expected_margin="expected_margin",
    )
    portfolio = portfolio.with_values(scored.select(OWNER, pl.col("is_assumed").alias(Note.PRICES_ASSUMED.column)))
    lines = review.select(OWNER, *(name for name in SEASON_REVIEW.dtypes if name in review))
    portfolio = portfolio.with_table(SEASON_REVIEW.name, lines).with_table(MARKDOWN_SALES.name, steps)
    return portfolio.with_table(SCORECARD.name, card)


def _with_ledger(seasons: pl.DataFrame, records: SeasonRecords | None, config: RunConfig) -> pl.DataFrame:
    """Add the units `adjusted` and `returned`, and the reason why a season is `unscored`, if it is."""
    known_from, known_until = known_days(config)
    unseen_days = (pl.col("last").clip(upper_bound=config.timeline.first_day - 1) - known_until).clip(0)
    seasons = seasons.with_columns(unseen_days=unseen_days, adjusted=0.0, returned=0.0)
    if records is not None:
        moves = records.moves.join(seasons.select(OWNER, "since"), on=OWNER)
        moves = moves.filter(_DAY.is_between("since", config.timeline.first_day - 1))
        moved = moves.group_by(OWNER).agg(
            adjusted=_QUANTITY.filter(~pl.col("is_return")).sum(), returned=-_QUANTITY.filter("is_return").sum()
        )
        # Nothing can have sold after the till's last day from a shelf that was empty by then.
        stock = records.stock
        owner = seasons[OWNER].to_numpy()
        later = slice(max(known_until + 1 - stock.first, 0), None)
        held = (stock.ledger.opening + stock.ledger.inflow)[owner, later]
        is_empty = stock.ledger.is_known[owner] & ~held.any(axis=1) & (known_until >= stock.first)
        estimated = np.minimum(stock.movements.sold[owner, later], held) * stock.movements.is_estimated[owner, later]
        seasons = seasons.update(moved, on=OWNER).with_columns(
            unseen_days=pl.col("unseen_days") * pl.Series(~is_empty),
            left=pl.col("left") + pl.Series(estimated.sum(axis=1)),
        )
    reason = (
        pl.when(known_from > known_until)
        .then(pl.lit("there is no history of its sales"))
        .when(known_from - pl.col("first") > UNSEEN_DAYS)
        .then(pl.lit(f"history starts within the season, on {as_date(known_from)}"))
        .when(pl.col("unseen_days") > _MOST_DAYS_UNSEEN)
        .then(pl.lit(f"history ends on {as_date(known_until)}"))
        .when(pl.col("left").is_null())
        .then(pl.lit("it has neither an accepted order nor a count of its stock"))
    )
    return seasons.with_columns(unscored=reason)


def _sales_by_price(portfolio: Portfolio, seasons: pl.DataFrame, sales: pl.DataFrame) -> pl.DataFrame:
    """Return each row's sales by `discount`, with their `revenue`, and whether that price `is_assumed`.

    A sale with a price goes to the nearest step. Those with none are at full price within the season. Later ones fill
    the steps in order, each up to its `extra_demand`, and the last step takes the rest.
    """
    demand = pl.col("sold") * (pl.col("share") / pl.col("share_seen")).fill_nan(1).clip(1, 10)
    terms = seasons.select(OWNER, "since", "last", "salvage", full="price", demand=demand)
    steps = terms.with_columns(discount=0.0, extra_demand=0.0)
    if (plans := portfolio.tables.get(MarkdownSteps.table)) is not None:
        planned = terms.join(plans.select(OWNER, "discount", "extra_demand"), on=OWNER)
        steps = pl.concat([steps, planned.filter(pl.col("full") * (1 - pl.col("discount")) > pl.col("salvage"))])
    steps = steps.sort(OWNER, "discount").with_columns(at=pl.col("full") * (1 - pl.col("discount")))
    sales = sales.join(terms, on=OWNER).filter(pl.col("since") <= _DAY)
    priced = sales.drop_nulls("price").group_by(OWNER, "price").agg(_QUANTITY.sum())
    priced = priced.join(steps, on=OWNER).sort((pl.col("at") - pl.col("price")).abs(), "discount")
    priced = priced.unique([OWNER, "price"], keep="first").sort(OWNER, "price")
    is_later = pl.col("last") < _DAY
    unpriced = (
        sales.filter(pl.col("price").is_null())
        .group_by(OWNER)
        .agg(within=_QUANTITY.filter(~is_later).sum(), later=_QUANTITY.filter(is_later).sum())
    )
    reach = (pl.col("extra_demand") * pl.col("demand")).cum_sum().over(OWNER).round()
    so_far = pl.when(pl.col(OWNER).is_last_distinct()).then("later").otherwise(pl.min_horizontal(reach, "later"))
    later = so_far - so_far.shift(fill_value=0) * ~pl.col(OWNER).is_first_distinct()
    unpriced = steps.join(unpriced, on=OWNER, how="left", maintain_order="left").fill_null(0)
    unpriced = unpriced.with_columns(
        quantity=later + pl.col("within") * (pl.col("discount") == 0), price="at", is_assumed=later > 0
    )
    both = (priced.with_columns(is_assumed=False), unpriced)
    return pl.concat(
        each.select(OWNER, "discount", "quantity", "is_assumed", revenue=_QUANTITY * pl.col("price")) for each in both
    )


def _with_margins(seasons: pl.DataFrame) -> pl.DataFrame:
    """Add the margins. Units that the book delivered cost what it says, and any others cost `unit_cost`."""
    seasons = seasons.with_columns(pl.col("received", "coming", "paid", "deliveries").fill_null(0))
    gone = pl.col("sold") + pl.col("marked_down")
    received, returned = pl.col("received"), pl.col("returned")
    others = (gone + pl.col("left") + returned - received - pl.col("adjusted")).clip(0)
    each = ((pl.col("paid") + others * pl.col("unit_cost")) / (received + others)).fill_nan(None).fill_null(0)
    supplied = received + others - returned
    closing = pl.col("revenue") - supplied * each - pl.col("deliveries") * pl.col("order_cost")
    bought = supplied + pl.col("coming")
    return seasons.with_columns(
        bought=bought,
        sell_through=pl.when(bought > 0).then(gone / bought),
        planned_sell_through=pl.when(bought > 0).then((pl.col("planned") * pl.col("share") / bought).clip(0, 1)),
        margin=closing + pl.col("left") * each,
        closing_margin=closing + pl.col("left") * pl.col("salvage"),
    )
