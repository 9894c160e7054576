"""Reads a buyer's changes to sent orders, and works out each line of the book that they change or add."""

import polars as pl

from newsvendor.errors import InputError
from newsvendor.inputs.history.periods import Timeline, as_date
from newsvendor.inputs.readers.conversion import convert
from newsvendor.orders.buyer_files import opened, refuse_problems, with_owners
from newsvendor.orders.runs import timeline_of
from newsvendor.planning.portfolio import schedule
from newsvendor.planning.portfolio.rejections import checked_lines
from newsvendor.schemas.book import AMENDED_COLUMNS, LINE_ID
from newsvendor.schemas.inputs import ORDER_CHANGES
from newsvendor.schemas.table import KEY
from newsvendor.schemas.working_columns import LINE_PROBLEM, OWNER, ROW
from newsvendor.store.run_folder import RunFolder, planned_from

_NUMBER = pl.col("order_number")
_QUANTITY = pl.col("quantity")
_NEW_QUANTITY = pl.col("new_quantity")
_NEW_DAY = pl.col("new_day")
_WHERE = pl.format(" at location '{}'", "location").fill_null("")
_FURTHEST_DAYS = 1_100  # from the run's start; a day beyond it is a slip


def read_changes(given: object, run: RunFolder) -> pl.DataFrame:
    """Return the lines of a file or a frame, with `new_quantity` and `new_day`. Raise if any can't be used."""
    working = {ROW: pl.Int64, LINE_PROBLEM: pl.String, "file": pl.String}
    frames = [pl.DataFrame(schema=ORDER_CHANGES.dtypes | working)]
    for table in opened(given, ORDER_CHANGES, run):
        if "order_number" not in table.layout.given:
            raise InputError(
                f"{table.name} has no order_number column, so every line would add an order. Add that column, and "
                "leave it blank only for an order that was placed elsewhere."
            )
        for raw in table.chunks(2**40):
            lines = checked_lines(convert(raw, table.layout), ORDER_CHANGES)[0]
            frames.append(lines.with_columns(file=pl.lit(table.name)).select(frames[0].columns))
    lines = pl.concat(frames).rename({"quantity": "new_quantity", "arrives_on": "new_day"})
    lines = lines.with_columns(_NEW_DAY.dt.date(), _NUMBER.str.strip_chars().str.to_uppercase().replace("", None))
    problem = pl.coalesce(
        LINE_PROBLEM,
        pl.when(_NEW_QUANTITY.is_null(), _NEW_DAY.is_null()).then(
            pl.lit("It changes nothing. Give quantity or arrives_on.")
        ),
        pl.when(_NUMBER.is_null(), pl.col("sku").is_null() | (_NEW_QUANTITY > 0).ne_missing(True)).then(
            pl.lit("With no order_number it adds an order, which needs a sku and a quantity above 0.")
        ),
        pl.when((_NEW_DAY - planned_from(run)).dt.total_days().abs() > _FURTHEST_DAYS).then(
            pl.format(
                f"arrives_on is {{}}, over {_FURTHEST_DAYS:,} days from the run's start. Check the year.", _NEW_DAY
            )
        ),
    )
    refuse_problems(lines, problem, "changes")
    return lines


def changed_lines(changes: pl.DataFrame, lines: pl.DataFrame, numbers: pl.Series, timeline: Timeline) -> pl.DataFrame:
    """Return the lines that really change, with AMENDED_COLUMNS, the units `coming`, and how they stood before.

    `lines` have their statuses, and `numbers` are all the book's. The columns `was_quantity`, `was_due` and
    `was_coming` hold the earlier state.
    """
    lines = lines.with_columns(was_quantity="quantity", was_due="arrives_on", was_coming="coming")
    pairs = _matched(changes, lines.drop(OWNER), numbers)
    noted = pl.col("received") + pl.col("announced") - pl.col("assumed") - pl.col("assumed_earlier")
    came = noted + pl.col("assumed_earlier")
    awaited = (_QUANTITY - came).clip(0)
    refuse_problems(
        pairs,
        pl.when(pl.col("is_named"), _NEW_QUANTITY.is_null(), awaited == 0).then(
            pl.format("Nothing of sku '{}' on {} is still to come. Give the quantity that is.", "sku", _NUMBER)
        ),
        "changes",
    )
    # A change to a whole order leaves alone the lines that have been delivered.
    pairs = pairs.filter(pl.col("is_named") | ((awaited > 0) & ~pl.col("is_closed")))
    coming = _NEW_QUANTITY.fill_null(awaited)
    # With no delivery notes, a part that is still to come after the due day says that the rest came on time.
    assumed = pl.when(coming > 0).then((pl.col("assumed") - coming).clip(0)).otherwise(0)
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
    return pairs.filter(is_changed).select(*AMENDED_COLUMNS, "coming", "was_quantity", "was_due", "was_coming")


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
        pl.format("The order book has no order {}. Correct it, or leave it blank to add an order.", _NUMBER)
    )
    unmatched = unknown.otherwise(
        pl.format(
            "{} has no line for{}{}. Correct that, or leave the number blank to add an order.",
            _NUMBER,
            pl.format(" sku '{}'", "sku").fill_null(" any SKU"),
            _WHERE,
        )
    )
    refuse_problems(changes.filter(~given["change"].is_in(pairs["change"].implode())), unmatched, "changes")
    problem = pl.coalesce(
        pl.when(pl.len().over("change") > 1, _NEW_QUANTITY > 0).then(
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
    refuse_problems(changes, pl.when(pl.col(OWNER).is_null()).then(unknown), "changes")
    found = inputs[changes[OWNER]].hstack(changes.select(_NEW_QUANTITY, _NEW_DAY))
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
        covers_until=cover_ends,
        first_due="arrives_on",
        coming="quantity",
        was_due="arrives_on",
        **dict.fromkeys(("suggested_quantity", "accepted_quantity", "was_quantity", "was_coming"), 0.0),
        **dict.fromkeys(("came_before", "assumed_before", "awaited_before"), 0.0),
    )
    return new.select(*AMENDED_COLUMNS, "coming", "was_quantity", "was_due", "was_coming"), found.height - new.height
