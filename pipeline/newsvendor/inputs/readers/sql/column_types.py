"""Judges from a file's first rows which types each of its columns can be read as."""

from dataclasses import replace

import polars as pl

from newsvendor.common.wording import suggestion
from newsvendor.inputs.readers.conversion import blank_cells, parse_cells
from newsvendor.inputs.readers.dates import closing_years, has_short_dashed, years_near
from newsvendor.inputs.readers.layout import Layout, raw_name
from newsvendor.inputs.readers.names import header_position
from newsvendor.inputs.readers.sql.terms import DATE, FLAG, NUMBER, TEXT, ExpressionError
from newsvendor.inputs.readers.stored_types import as_text


class ColumnTypes:
    def __init__(self, header: str, sample: pl.DataFrame, layout: Layout) -> None:
        if (position := header_position(header, layout.headers)) is None:
            raise ExpressionError(f"names '{header}', which is no header.{suggestion(header, layout.headers)}")
        self.position = position
        cells = sample[raw_name(position)]
        filled = cells.filter(~blank_cells(cells))
        if cells.dtype == pl.String and has_short_dashed(filled):
            layout = replace(layout, dashed_years=((position, years_near(closing_years(filled))),))
        layouts = layout, replace(layout, decimal=",", date_order="month_first")
        # These are the shares of the filled cells that read as each type, under either convention.
        self.shares: dict[pl.DataType, float] = {}
        for dtype in (NUMBER, DATE, FLAG):
            read = max(parse_cells(sample, position, dtype, each, "", is_share=True).values.count() for each in layouts)
            self.shares[dtype] = min(read / len(filled), 1) if len(filled) else 1.0
        self.holds_dates = self.shares[DATE] > 0.5 and not self.shares[NUMBER]
        self.may_hold_dates = len(filled) > 0 and self.shares[DATE] >= max(self.shares[NUMBER], 0.5)
        # Dates such as 20260331 read as numbers too, but a sum of those numbers is wrong.
        self.holds_compact_dates = self.may_hold_dates and bool(
            as_text(filled).str.contains(r"^\s*(?:199[0-9]|20[0-9]{2}|9999)[0-9]{4}\s*$").any()
        )

    def likeliest(self, hint: pl.DataType | None) -> list[pl.DataType]:
        """Return the types that the column may be read as, the likeliest first."""
        shares = self.shares | {TEXT: 2 if hint == TEXT else 0.5 if hint is None else -1}
        if self.holds_dates:  # As numbers or flags, its cells would be blamed for a fault of the expression.
            del shares[NUMBER], shares[FLAG]
        return sorted(shares, key=lambda dtype: (dtype != hint or shares[dtype] < 1, -shares[dtype], dtype != hint))
