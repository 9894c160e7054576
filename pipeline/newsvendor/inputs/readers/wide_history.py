"""Unpivots a history with a column for each date, or for each product, to one line for each filled cell."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import polars as pl

from newsvendor.common.wording import listed
from newsvendor.errors import InputError
from newsvendor.inputs.readers.conversion import blank_cells
from newsvendor.inputs.readers.dates import YEAR_AND_NUMBER, closing_years, is_week, parse_dates, years_near
from newsvendor.inputs.readers.fill_down import FillDown
from newsvendor.inputs.readers.headers import Vocabulary
from newsvendor.inputs.readers.layout import raw_name, stored_number_name
from newsvendor.inputs.readers.names import TOTALS_PATTERN, is_total, likely_column, normalized
from newsvendor.inputs.readers.raw_table import BATCH_CELLS, RawTable
from newsvendor.inputs.readers.stored_types import as_double, as_text, blanks
from newsvendor.schemas.working_columns import ROW, UNREADABLE

_SAMPLE_ROWS = 1_000
_LONG_COLUMNS = ("sku", "quantity", "location", "sold_out")
# A table with a column for each product has at least this share of distinct dates. A long history repeats each date for
# every product, so with two products only half are distinct.
_LEAST_SHARE_OF_DISTINCT_DATES = 2 / 3


@dataclass(frozen=True)
class _WideLayout:
    across: str  # What the headers of the sales columns hold: "date" or "sku".
    sales: list[int]  # The positions of the sales columns.
    repeated: list[int]  # The positions of the columns that are copied to every line made from a row.
    keys: dict[str, int]  # the repeated columns that are ours
    filled_down: list[int]


def as_long(raw: RawTable, vocabulary: Vocabulary) -> RawTable:
    """Unpivot a wide history, or return the table unchanged if it is not wide.

    A column that the settings name is never taken for a product.
    """
    ours = vocabulary.positions(raw.name, raw.headers)
    kept_names = {normalized(name) for name in vocabulary.named_in_settings}
    unmapped = [
        position
        for position, header in enumerate(raw.headers)
        if header.strip() and not (vocabulary.meaning(header) or is_total(header) or normalized(header) in kept_names)
    ]
    if vocabulary.derive.keys() & {"date", "sku"}:
        return raw
    if "date" not in ours:
        across = "date"
        sales = _date_columns(raw, unmapped, vocabulary.history.period)
    elif not {"sku", "quantity"} & {*ours, *vocabulary.defaults, *vocabulary.derive}:
        across = "sku"
        sales = _product_columns(raw, unmapped, ours)
    else:
        return raw
    if not sales:
        return raw

    # Where each date has a column, a `quantity` column is the row's total, and is left out.
    totals = {ours.pop("quantity", None), *(position for position, text in enumerate(raw.headers) if is_total(text))}
    left_out = {*sales, *(totals - set(ours.values()))}
    repeated = [position for position in range(len(raw.headers)) if position not in left_out]
    filled_down = [position for position in vocabulary.filled_down(raw.headers) if position in repeated]
    wide = _WideLayout(across, sales, repeated, ours, filled_down)
    is_numeric = all(raw.dtypes[position].is_numeric() for position in sales)
    quantity_type = pl.Float64() if is_numeric else pl.String()

    def batches(_: Sequence[int] | None) -> Iterator[pl.DataFrame]:
        for batch in _rows_of_sales(raw, wide):
            for rows in batch.iter_slices(max(1, BATCH_CELLS // len(sales))):
                lines = _unpivoted(rows, raw.headers, wide, is_numeric)
                if lines.height:
                    yield lines

    return replace(
        raw,
        headers=(*(raw.headers[position] for position in repeated), across, "quantity"),
        dtypes=(*(raw.dtypes[position] for position in repeated), pl.String(), quantity_type),
        batches=batches,
        is_report=False,
        notices=(*raw.notices, _notice(raw, wide)),
        rows_in_memory=None,
        is_unpivoted=True,
    )


def _date_columns(raw: RawTable, unmapped: list[int], period: str) -> list[int]:
    """Return the positions whose headers are dates, in either order of day and month. The order is detected later."""
    headers = pl.Series([raw.headers[position] for position in unmapped], dtype=pl.String)
    years = years_near(closing_years(headers))
    day_first = parse_dates(headers, "day_first", dashed_years=years)
    month_first = parse_dates(headers, "month_first", dashed_years=years)
    fuller, other = sorted((day_first, month_first), key=pl.Series.null_count)
    repeated = headers.filter(fuller.is_not_null() & fuller.is_duplicated())
    if len(repeated):
        raise InputError(
            f"{raw.name} has more than one column for the date '{repeated[0]}'. "
            "Keep one column for each date, with the units sold."
        )
    # A week that can't be read still holds sales, so it must be reported rather than left out.
    weeks = is_week(headers) | (headers.str.contains(YEAR_AND_NUMBER) & (period != "month"))
    return [unmapped[index] for index in (fuller.is_not_null() | other.is_not_null() | weeks).arg_true()]


def _product_columns(raw: RawTable, unmapped: list[int], ours: dict[str, int]) -> list[int]:
    """Return the positions of the products, or none if the table looks like a long history with unmapped headers."""
    meanings = {position: likely_column(raw.headers[position], _LONG_COLUMNS) for position in unmapped}
    sample = next(raw.batches(None), None)
    if sample is None or {"sku", "quantity"} & set(meanings.values()):
        return []
    sample = sample.head(_SAMPLE_ROWS)
    locations = [position for position in unmapped if meanings[position] == "location"]
    keys = [raw_name(position) for position in (*ours.values(), *locations)]
    dated = sample.drop_nulls(raw_name(ours["date"])).select(keys)
    if dated.n_unique() < _LEAST_SHARE_OF_DISTINCT_DATES * dated.height:
        return []
    candidates = [position for position in unmapped if meanings[position] is None]
    products = [position for position in candidates if _may_hold_sales(sample[raw_name(position)])]
    # Most candidates must be numeric. One text column beside one numeric column is a long table of item and quantity.
    return products if len(products) > len(candidates) - len(products) else []


def _may_hold_sales(cells: pl.Series) -> bool:
    if cells.dtype != pl.String:
        return cells.dtype.is_numeric()
    has_letters = cells.str.contains(r"\pL")
    if not has_letters.any() or (~has_letters).any():
        return True
    return (blank_cells(cells) | cells.str.contains(r"(?i)^(?:#|n/a$|nan$)")).all()


def _rows_of_sales(raw: RawTable, wide: _WideLayout) -> Iterator[pl.DataFrame]:
    """Return the batches without their totals rows, and with labels filled down.

    Filling comes before unpivoting, which would drop a label's own row if it had no sales.
    """
    fill_down = FillDown(wide.filled_down)
    return (fill_down.applied(batch.filter(~_is_totals_row(batch, wide))) for batch in raw.batches(None))


def _is_totals_row(batch: pl.DataFrame, wide: _WideLayout) -> pl.Series:
    label = wide.keys.get("sku", wide.keys.get("date"))
    unlabelled = blank_cells(batch[raw_name(label)], is_key=True) if label is not None else False
    found = pl.repeat(False, batch.height, eager=True)
    for position in wide.repeated:
        cells = batch[raw_name(position)]
        if cells.dtype == pl.String:
            # `Leeds Total` is a subtotal, but a product's name may end in that word.
            start = "^" if position == wide.keys.get("sku") else r"(?:^|\s)"
            says_total = cells.str.contains(rf"(?i){start}\s*{TOTALS_PATTERN}:?\s*$").fill_null(False)
            found |= says_total if position in wide.keys.values() else says_total & unlabelled
    return found & batch[UNREADABLE].is_null() if UNREADABLE in batch else found


def _unpivoted(rows: pl.DataFrame, headers: tuple[str, ...], wide: _WideLayout, is_numeric: bool) -> pl.DataFrame:
    stored = rows.to_dict()
    columns = [stored[raw_name(position)] for position in wide.sales]
    cells = pl.concat(map(as_double if is_numeric else as_text, columns), rechunk=True)
    # The cells lie column after column, and this index visits them row after row.
    counter = pl.int_range(len(cells), eager=True)
    row = counter // len(columns)
    column = counter % len(columns)
    index = column * rows.height + row
    wanted = ~blank_cells(cells).gather(index)
    if UNREADABLE in rows:  # All cells of a broken line are kept, since it is unknown which are really empty.
        wanted |= rows[UNREADABLE].is_not_null().gather(row)
    row = row.filter(wanted)
    column = column.filter(wanted)
    index = index.filter(wanted)

    lines = {}
    for new_position, position in enumerate(wide.repeated):
        lines[raw_name(new_position)] = stored[raw_name(position)].gather(row)
        if (numbers := stored.get(stored_number_name(raw_name(position)))) is not None:
            lines[stored_number_name(raw_name(new_position))] = numbers.gather(row)
    across = raw_name(len(wide.repeated))
    quantity = raw_name(len(wide.repeated) + 1)
    lines[across] = pl.Series([headers[position] for position in wide.sales]).gather(column)
    lines[quantity] = cells.gather(index)
    if not is_numeric:
        stored_numbers = [
            as_double(each) if each.dtype.is_numeric() else stored.get(stored_number_name(each.name))
            for each in columns
        ]
        if any(each is not None for each in stored_numbers):
            none = blanks(pl.Float64, rows.height)
            numbers = pl.concat([none if each is None else each for each in stored_numbers], rechunk=True)
            lines[stored_number_name(quantity)] = numbers.gather(index)
    return pl.DataFrame(lines | {name: stored[name].gather(row) for name in (ROW, UNREADABLE) if name in stored})


def _notice(raw: RawTable, wide: _WideLayout) -> str:
    first = raw.headers[wide.sales[0]]
    last = raw.headers[wide.sales[-1]]
    used = {*wide.sales, *wide.keys.values()}
    unused = [header for position, header in enumerate(raw.headers) if position not in used and header.strip()]
    return (
        f"{raw.name} was read as a wide table, with units sold in one column for each "
        f"{'date' if wide.across == 'date' else 'SKU'}: {len(wide.sales):,} from '{first}' to '{last}'. "
        "An empty cell is no line, and totals are left out."
        + (f" Not read as sales: {listed(unused)}." if unused else "")
        + (" If it has one line for each sale instead, map sku and quantity under [columns]." * (wide.across == "sku"))
    )
