"""Works out each line of the book that a buyer's changes alter or add."""

import polars as pl

from newsvendor.inputs.history.periods import Timeline, as_date
from newsvendor.orders.buyer_files import refuse_problems, with_owners
from newsvendor.orders.runs import timeline_of
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.stock.findings import units_text
from newsvendor.schemas.book import AMENDED_COLUMNS, LINE_ID
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import OWNER
from newsvendor.store.run_folder import RunFolder

_NUMBER = pl.col("order_number")
_QUANTITY = pl.col("quantity")
_NEW_QUANTITY = pl.col("new_quantity")
_NEW_DAY = pl.col("new_day")
_WHERE = pl.format(" at location '{}'", "location").fill_null("")
_NEW_TOTAL = pl.col("new_total")
_ANNOUNCED = pl.col("announced")
_RESULT = (*AMENDED_COLUMNS, "coming", "was_quantity", "was_due", "was_coming", "is_exported")


def changed_lines(
    changes: pl.DataFrame, lines: pl.DataFrame, numbers: pl.Series, timeline: Timeline
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the lines that really change, and those whose change is old news, since goods have come against it.

    `lines` have their statuses, and `numbers` are all the book's. The changed lines have AMENDED_COLUMNS, the units
    `coming`, and whether the change `is_exported`. `was_quantity`, `was_due` and `was_coming` hold the earlier state.
    """
    lines = lines.with_columns(was_quantity="quantity", was_due="arrives_on", was_coming="coming")
    pairs = _matched(changes, lines.drop(OWNER), numbers).with_columns(is_exported=_NEW_TOTAL.is_not_null())
    came = pl.col("received") + _ANNOUNCED - pl.col("assumed")
    awaited = (_QUANTITY - came).clip(0)
    keeps_day = _NEW_DAY.is_null() | (pl.col("arrives_on") == _NEW_DAY)

    # An export lists every line, edited or not, and each with the units that have already come.
    keeps_total = _NEW_TOTAL.is_close(_QUANTITY).fill_null(False)
    pairs = pairs.filter(~(keeps_total & (keeps_day | (_QUANTITY == 0))))
    is_stated_again = _NEW_QUANTITY.is_close(_QUANTITY - pl.col("came_before")) & (_NEW_QUANTITY > 0) & keeps_day
    is_old_news = (is_stated_again & (came - _ANNOUNCED > pl.col("came_before") + 1e-9)).fill_null(False)
    old_news = pairs.filter(is_old_news)
    pairs = pairs.filter(~is_old_news).with_columns(
        new_quantity=pl.when(~keeps_total).then(
            _NEW_QUANTITY.fill_null((_NEW_TOTAL - came + _ANNOUNCED).clip(0)) - _ANNOUNCED
        ),
        new_day=_NEW_DAY.fill_null(pl.when("is_exported").then("arrives_on")),
    )
    has_nothing_to_move = _NEW_QUANTITY.is_null() & (awaited == 0)
    problem = pl.coalesce(
        pl.when(_ANNOUNCED > 0, (_NEW_QUANTITY < 0) | has_nothing_to_move | (~keeps_day & (_NEW_QUANTITY == 0))).then(
            pl.format(
                "goods_received has {} of sku '{}' dated ahead for {}, which outranks the book. List that delivery "
                "there with a quantity of 0, and run again. Then amend.",
                units_text(_ANNOUNCED),
                "sku",
                _NUMBER,
            )
        ),
        pl.when(pl.col("is_named"), has_nothing_to_move).then(
            pl.format("Nothing of sku '{}' on {} is still to come. Give the quantity that is.", "sku", _NUMBER)
        ),
    )
    refuse_problems(pairs, problem, "changes")
    # A change to a whole order leaves alone the lines that have been delivered.
    pairs = pairs.filter(pl.col("is_named") | ((awaited > 0) & ~pl.col("is_closed")))
    coming = _NEW_QUANTITY.fill_null(awaited)
    # With no delivery notes, a part that is still to come after the due day says that the rest came on time.
    assumed = pl.when(coming > 0, ~pl.col("is_exported")).then((pl.col("assumed") - coming).clip(0)).otherwise(0)
    pairs = pairs.with_columns(
        coming=coming,
        came_before=came + assumed,
        assumed_before=pl.col("assumed_earlier") + assumed,
        awaited_before=awaited,
        arrives_on=_NEW_DAY.fill_null(_default_day(coming, timeline)),
    )
    pairs = pairs.with_columns(
        quantity=pl.col("came_before") + pl.col("coming"), covers_until=pl.max_horizontal("covers_until", "arrives_on")
    )
    is_reopened = (pl.col("coming") > 0) & (pl.col("was_coming") == 0)
    is_changed = (pl.col("was_quantity") != _QUANTITY) | (pl.col("was_due") != pl.col("arrives_on")) | is_reopened
    return pairs.filter(is_changed).select(_RESULT), old_news


def _default_day(coming: pl.Expr, timeline: Timeline) -> pl.Expr:
    """Return a line's day as it is, unless units are to come on a line that is no longer counted on."""
    is_over = (coming > 0) & (pl.col("coming") == 0)
    start = pl.lit(as_date(timeline.first_day))
    return pl.when(is_over).then(pl.max_horizontal("arrives_on", start)).otherwise("arrives_on")


def _matched(changes: pl.DataFrame, lines: pl.DataFrame, numbers: pl.Series) -> pl.DataFrame:
    """Return each change beside every line that it is for, or raise. `is_named` marks a change that has a `sku`."""
    given = changes.rename({"sku": "given_sku", "location": "given_location"}).with_row_index("change")
    sku = pl.col("given_sku")
    is_meant = (sku.is_null() | (sku == pl.col("sku")) | (sku == "'" + pl.col("sku"))) & (
        pl.col("given_location").is_null() | pl.col("given_location").eq_missing(pl.col("location"))
    )
    pairs = given.join(lines, on="order_number", maintain_order="left_right").filter(is_meant)
    pairs = pairs.with_columns(is_named=sku.is_not_null() | (pl.len().over("change") == 1))
    unknown = pl.when(~_NUMBER.is_in(numbers.implode())).then(
        pl.format(
            "The order book has no order {}. Correct it, accept the run that it is from, or leave it blank to add an "
            "order.",
            _NUMBER,
        )
    )
    unmatched = unknown.otherwise(
        pl.format(
            "{} has no line for{}{}. Correct that, with the code that it was ordered under, or leave the number blank "
            "to add an order.",
            _NUMBER,
            pl.format(" sku '{}'", "sku").fill_null(" any SKU"),
            _WHERE,
        )
    )
    strays = changes.filter(~given["change"].is_in(pairs["change"].implode()))
    # An export also lists the SKUs that weren't ordered, which the book has no line for.
    refuse_problems(strays.filter(_NEW_TOTAL.ne_missing(0)), unmatched, "changes")
    is_for_several = pl.len().over("change") > 1
    problem = pl.coalesce(
        pl.when(is_for_several, sku.is_not_null() | ~pl.col("has_sku")).then(
            pl.format(
                "It would change several lines of {}, and the file's {} went unread. If that holds the sku or the "
                "location, rename it so. If not, remove it.",
                _NUMBER,
                "unread",
            )
        ),
        pl.when(is_for_several, pl.coalesce(_NEW_QUANTITY, _NEW_TOTAL) > 0).then(
            pl.format("It gives one quantity for several lines of {}. Name the sku, and any location.", _NUMBER)
        ),
        pl.when(pl.len().over(LINE_ID) > 1).then(
            pl.format("sku '{}'{} is changed by several lines. Keep one.", "sku", _WHERE)
        ),
    )
    refuse_problems(pairs, problem, "changes")
    return pairs


def added_lines(
    changes: pl.DataFrame, lines: pl.DataFrame, run: RunFolder, inputs: pl.DataFrame, amendment: str
) -> tuple[pl.DataFrame, int]:
    """Return the lines for orders that were placed elsewhere, and how many of them the book's `lines` already have."""
    period, start, _ = timeline_of(run)
    changes = with_owners(changes, inputs)
    unknown = pl.format(
        "The run has no order for sku '{}'{}. Correct the key, or add it to skus and run again.", "sku", _WHERE
    )
    unplaced = pl.format("sku '{}' is at several locations. Say which the order is for.", "sku")
    lacks_location = pl.col("location").is_null() & pl.col("sku").is_in(inputs["sku"].implode())
    problem = pl.when(lacks_location).then(unplaced).otherwise(unknown)
    refuse_problems(changes, pl.when(pl.col(OWNER).is_null()).then(problem), "changes")
    found = inputs[changes[OWNER]].hstack(changes.select(_NEW_QUANTITY.fill_null(_NEW_TOTAL), _NEW_DAY))
    due = _NEW_DAY.fill_null(schedule.day_of(schedule.LEAD, period, pl.lit(start)))
    found = found.with_columns(quantity=_NEW_QUANTITY, arrives_on=due)
    earlier = lines.filter(_NUMBER.str.starts_with("ADD-"))
    new = found.join(earlier, on=[*KEY, "quantity", "arrives_on"], how="anti", nulls_equal=True, maintain_order="left")
    prefix = f"ADD-{as_date(start):%y%m%d}-"
    taken = earlier.filter(_NUMBER.str.starts_with(prefix)).height
    cover_ends = schedule.day_of(schedule.COVER, period, pl.col("arrives_on").cast(pl.Int64)) - pl.duration(days=1)
    new = new.with_columns(
        order_number=prefix + (pl.int_range(pl.len()) + taken + 1).cast(pl.String),
        accepted_run_id=pl.lit(run.run_id),
        acceptance=pl.lit(amendment),
        planned_from=pl.min_horizontal(pl.lit(as_date(start)), "arrives_on"),
        unit_cost_paid="unit_cost",
        covers_until=pl.max_horizontal(cover_ends, "demand_until"),
        first_due="arrives_on",
        is_due_given=_NEW_DAY.is_not_null(),
        coming="quantity",
        was_due="arrives_on",
        is_exported=False,
        **dict.fromkeys(("suggested_quantity", "accepted_quantity", "was_quantity", "was_coming"), 0.0),
        **dict.fromkeys(("came_before", "assumed_before", "awaited_before"), 0.0),
    )
    return new.select(_RESULT), found.height - new.height
