"""Finds what a buyer should know about a SKU's orders and deliveries. Each function returns `findings`."""

import polars as pl

from newsvendor.common.arrays import Floats
from newsvendor.inputs.history.periods import Timeline
from newsvendor.orders.line_status import DUE, GRACE_DAYS
from newsvendor.planning.stock.findings import day_text, findings, units_text
from newsvendor.schemas.inputs import GOODS_RECEIVED
from newsvendor.schemas.warnings import Finding
from newsvendor.schemas.working_columns import DROPPED, FORMER_KEY, OWNER

_QUANTITY = pl.col("quantity")
_NUMBER = pl.col("order_number")
_NOTABLE_SHARE = 0.25  # of an order that is not yet due; a smaller delivery is taken for a purchase elsewhere


def without_repeats(receipts: pl.DataFrame, book: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the deliveries without those that were keyed twice, and findings of all that look so.

    A repeat is left out only if its order is complete without it. Two equal pallets that make up an order are no
    repeat, and nor is one that a negative line has reversed.
    """
    ordered = book.group_by(OWNER, "order_number").agg(ordered=_QUANTITY.sum())
    due = book.group_by(OWNER, day=DUE).agg(due=_QUANTITY.sum())
    lines = receipts.join(ordered, on=[OWNER, "order_number"], how="left", maintain_order="left")
    lines = lines.join(due, on=[OWNER, "day"], how="left", maintain_order="left")
    is_named = pl.col("ordered").is_not_null()
    total = pl.when(is_named).then(_QUANTITY.sum().over(OWNER, _NUMBER)).otherwise(_QUANTITY.sum().over(OWNER, "day"))
    values = OWNER, "day", "time", "quantity", "order_number", "expires", "promised_on"
    is_repeat = (pl.int_range(pl.len()).over(values) > 0) & (_QUANTITY > 0)
    spare = total - pl.coalesce("ordered", "due")
    repeated = (_QUANTITY * is_repeat).cum_sum().over(OWNER, _NUMBER, "day")
    is_reversed = (_QUANTITY < 0).any().over(OWNER, _NUMBER, "day")
    lines = lines.with_columns(
        is_dropped=(is_repeat & (spare >= repeated - 1e-9)).fill_null(False),
        is_doubted=is_repeat & (spare > 1e-9).fill_null(~is_reversed),
    )
    counted = pl.when("is_dropped").then(pl.lit("counted once")).otherwise(pl.lit("counted each time"))
    detail = pl.format("{} on {} is listed again, and was {}", units_text(_QUANTITY), day_text("day"), counted)
    found = findings(lines.filter("is_doubted"), Finding.RECEIPT_IN_DOUBT, _QUANTITY, detail, "day")
    return lines.filter(~pl.col("is_dropped")).select(receipts.columns), found


def in_packs(receipts: pl.DataFrame, book: pl.DataFrame, pack_size: pl.Series) -> pl.DataFrame:
    """Return the `index` and the `units` of each delivery whose quantity is its order's number of packs."""
    lines = book.select(OWNER, DUE, number=_NUMBER, units=_QUANTITY, pack=pack_size.gather(book[OWNER]))
    lines = lines.filter(pl.col("pack") > 1, pl.col("units") > 0).with_columns(
        quantity=(pl.col("units") / pl.col("pack")).round(9)
    )
    pairs = receipts.with_row_index("index").filter(
        pl.len().over(OWNER, _NUMBER, pl.col("day") * _NUMBER.is_null()) == 1
    )
    is_known = pairs.join(
        book.select(OWNER, _NUMBER, known=True).unique(), on=[OWNER, "order_number"], how="left", maintain_order="left"
    )["known"]
    pairs = pairs.with_columns(known=is_known).join(lines, on=[OWNER, "quantity"])
    is_its_line = (
        pl.when("known").then(pl.col("number") == _NUMBER).otherwise((pl.col("day") - pl.col("arrives_on")).abs() <= 2)
    )
    return (
        pairs.filter(is_its_line)
        .sort("index")
        .unique("index", keep="first", maintain_order=True)
        .select("index", OWNER, "day", "quantity", "units")
    )


def pack_findings(packs: pl.DataFrame) -> pl.DataFrame:
    """`packs` is from `in_packs`, and says whether each delivery `is_converted` to units."""
    taken = (
        pl.when("is_converted")
        .then(pl.format("The sales show that {} units came", units_text("units")))
        .otherwise(pl.lit("It was taken as units"))
    )
    detail = pl.format("{} on {} is the order's number of packs. {}", units_text(_QUANTITY), day_text("day"), taken)
    return findings(packs, Finding.RECEIPT_IN_DOUBT, pl.col("units") - _QUANTITY, detail, "day")


def kept_findings(lines: pl.DataFrame, table: str) -> pl.DataFrame:
    """Question the lines that only an earlier run's file had, if tonight's file suggests that they are wrong."""
    # A delivery of 0 also says that an order won't come, so a return is reversed instead.
    is_return = (_QUANTITY < 0) & (table == GOODS_RECEIVED.name)
    remedy = pl.when(is_return).then(pl.lit("again, and once with the other sign"))
    dropped = pl.format(
        f"{{}} on {{}} is no longer in {table}, and still counts. To take it back, list it {{}}",
        units_text(_QUANTITY),
        day_text("day"),
        remedy.otherwise(pl.lit("with a quantity of 0")),
    )
    unread = pl.format(f"A line of {table} for {{}} was rejected, and never corrected", day_text("day"))
    detail = pl.when(_QUANTITY.is_null()).then(unread).otherwise(dropped)
    doubted = lines.filter((pl.col(DROPPED) & (_QUANTITY != 0)) | _QUANTITY.is_null())
    return findings(doubted, Finding.RECEIPT_IN_DOUBT, _QUANTITY.abs().fill_null(0), detail, "day")


def delivery_findings(book: pl.DataFrame, receipts: pl.DataFrame, unmatched: pl.DataFrame) -> pl.DataFrame:
    """Question deliveries of twice their order, and those that match no line while one is awaited."""
    returns = receipts.filter(_QUANTITY < 0).group_by(OWNER, "order_number").agg(returned=-_QUANTITY.sum())
    came = pl.col("received") + pl.col("announced") - pl.col("returned").fill_null(0)
    lines = book.join(returns, on=[OWNER, "order_number"], how="left", maintain_order="left")
    detail = pl.format(
        "{} came on {}, which is for {}. All were counted", units_text(came), _NUMBER, units_text(_QUANTITY)
    )
    twice = findings(
        lines.filter(came > 0, came >= 1.9 * _QUANTITY), Finding.RECEIPT_IN_DOUBT, came - _QUANTITY, detail, "last_day"
    )

    awaited = book.filter(pl.col("coming") > 0).select(OWNER, "order_number", "coming", "planned_from", "arrives_on")
    pairs = (
        unmatched.drop("order_number")
        .join(awaited, on=OWNER, maintain_order="left_right")
        .filter(
            pl.col("planned_from").cast(pl.Int64) <= pl.col("day"),
            (pl.col("day") >= DUE) | (_NOTABLE_SHARE * pl.col("coming") <= _QUANTITY),
        )
    )
    detail = pl.format(
        "{} on {} was not taken for a part of {}, whose {} are still counted on",
        units_text(_QUANTITY),
        day_text("day"),
        _NUMBER,
        units_text("coming"),
    )
    strays = pairs.unique([OWNER, "day"], keep="first", maintain_order=True)
    return pl.concat([twice, findings(strays, Finding.RECEIPT_IN_DOUBT, "coming", detail, "day")])


def line_findings(book: pl.DataFrame, timeline: Timeline) -> pl.DataFrame:
    """Name the lines that lately closed short or lapsed, and those that are coming under a SKU's former key."""
    lately = timeline.first_day - GRACE_DAYS[timeline.period]
    status = pl.col("status")
    missing = _QUANTITY - pl.col("received") - pl.col("announced")
    of_order = pl.format("{} of the {} on {}", units_text(missing), units_text(_QUANTITY), _NUMBER)
    is_given_up = pl.col("is_closed") & (missing > 1e-9)
    # A line is named while the days that it was for last, so that a night with no run hides nothing.
    is_current = pl.col("covers_until").cast(pl.Int64) >= timeline.first_day - 1
    short = book.filter(is_given_up, (pl.col("last_day") >= lately) | is_current)
    lapsed = book.filter(
        status == "lapsed",
        pl.col("lapses")
        > timeline.first_day - pl.max_horizontal(pl.col("lapses") - DUE - 1, GRACE_DAYS[timeline.period]),
    )
    renamed = book.filter(FORMER_KEY, pl.col("coming") > 0)
    return pl.concat(
        [
            findings(short, Finding.SHORT_DELIVERY, missing, of_order),
            findings(lapsed, Finding.ORDER_LAPSED, missing, pl.format("{}, due on {}", of_order, "arrives_on")),
            findings(renamed, Finding.ORDER_RENAMED, "coming", of_order),
        ]
    )


def displaced_findings(book: pl.DataFrame, listed: Floats) -> pl.DataFrame:
    """Name the lines that the user's own `open_orders` outranks. `listed` has its units, by OWNER."""
    units = pl.col("coming") + pl.col("announced")
    lines = (
        book.filter(units > 0)
        .group_by(OWNER, maintain_order=True)
        .agg(units.sum(), _NUMBER.unique(maintain_order=True).head(3).str.join(", "))
    )
    lines = lines.with_columns(listed=pl.Series(listed[lines[OWNER].to_numpy()]))
    detail = pl.format("{} on {}, against {} in open_orders", units_text("coming"), _NUMBER, units_text("listed"))
    return findings(lines, Finding.ORDER_DISPLACED, "coming", detail)
