"""Reads a sales history: gives each line its sign and its trading day, and builds the calendar."""

from dataclasses import replace

import numpy as np
import polars as pl

from newsvendor.common.wording import count_of, listed, suggestion
from newsvendor.errors import InputError
from newsvendor.inputs.history.assumptions import calendar_notices
from newsvendor.inputs.history.calendar import Calendar, activity_of, summed_by
from newsvendor.inputs.history.holidays import Holidays, holiday_notices
from newsvendor.inputs.history.latest_sales import LatestSales
from newsvendor.inputs.history.periods import as_date, as_day, first_day, period_number
from newsvendor.inputs.readers.tables import OpenTable
from newsvendor.inputs.run_config import HistoryOverview, RunConfig
from newsvendor.inputs.side_tables.drivers import DriverColumns
from newsvendor.inputs.side_tables.repeated_lines import RepeatedLines
from newsvendor.inputs.side_tables.side_table import LineReader
from newsvendor.schemas.inputs import HISTORY
from newsvendor.schemas.working_columns import LENDER_LOCATION, LINE_PROBLEM, RECEIPT

_QUANTITY = pl.col("quantity")
_DATE = pl.col("date")
_MOST_RETURNS = 0.5  # Negative lines above this share of the units sold are too many to be customers' returns.


class HistoryReader(LineReader):
    rejects_unknown = False

    def __init__(self, config: RunConfig, table: OpenTable) -> None:
        super().__init__(config, table)
        self._settings = config.settings.history
        self._drivers = DriverColumns(config, table)
        self._activity = activity_of(HISTORY.empty())
        self._repeats = RepeatedLines(table, self._settings.line_id)
        self._lines = self._unknown = 0
        # Rows are the positive and the negative lines, and columns are their count and units. Marked returns are left
        # out.
        self._signs = np.zeros((2, 2))
        self._has_times = False

    def prepared(self, lines: pl.DataFrame, raw: pl.DataFrame) -> pl.DataFrame:
        are_returns = self.table.line_settings.matching(raw, self.table.line_settings.returned)
        lines = self._signed(self._with_unknown_quantities(lines), are_returns)
        lines = self._drivers.added_to(lines, raw)
        if self._settings.day_starts:
            # Only timestamps are shifted. A plain date already names its trading day.
            self._has_times |= lines.select((_DATE.dt.truncate("1d") != _DATE).any()).item()
            hours, minutes = map(int, self._settings.day_starts.split(":"))
            lines = lines.with_columns(_DATE - pl.duration(minutes=(60 * hours + minutes) * self._has_times))
        lines = self._repeats.counted(lines, raw)
        self._lines += lines.height
        self._activity = summed_by(pl.concat([self._activity, activity_of(lines)]), "location", "day")
        own = self.at_known_locations(lines)
        return own if self.config.borrowers is None else pl.concat([own, self._lent(lines)], how="diagonal")

    def _lent(self, lines: pl.DataFrame) -> pl.DataFrame:
        """Copy each line to every row of `skus` that borrows its history through `like_sku`, under that row's key."""
        assert self.config.borrowers is not None
        lines = lines.rename({"sku": "like_sku", "location": LENDER_LOCATION}).join(
            self.config.borrowers, on="like_sku"
        )
        if "location" not in self.config.layout.given:
            # An order for the whole chain borrows from every location, unless `like_location` names one.
            lines = lines.with_columns(pl.when(pl.col("like_location").is_not_null()).then(LENDER_LOCATION))
        lent = lines.filter((pl.col(LENDER_LOCATION) == pl.col("like_location")) | pl.col(LENDER_LOCATION).is_null())
        return lent.drop("like_sku", "like_location")

    def _with_unknown_quantities(self, lines: pl.DataFrame) -> pl.DataFrame:
        """Keep the lines whose only fault is an unreadable quantity, with the quantity blank.

        Such a line makes its period's sales unknown, but doesn't get its SKU rejected.
        """
        if not lines[LINE_PROBLEM].count():
            return lines
        excused = pl.col(LINE_PROBLEM).str.starts_with("quantity ").fill_null(False) & _DATE.is_not_null()
        self._unknown += lines.select(excused.sum()).item()
        return lines.with_columns(pl.when(~excused).then(pl.col("quantity", LINE_PROBLEM)))

    def _signed(self, lines: pl.DataFrame, are_returns: pl.Series) -> pl.DataFrame:
        sold = -_QUANTITY if self._settings.negate else _QUANTITY
        lines = lines.with_columns(quantity=pl.when(are_returns).then(-_QUANTITY.abs()).otherwise(sold))
        plain = lines["quantity"].filter(~are_returns)
        sides = plain.filter(plain > 0), plain.filter(plain < 0)
        self._signs += np.array([[len(side), side.abs().sum()] for side in sides], dtype=np.float64)
        if self._settings.negate:
            return lines.with_columns(((_QUANTITY < 0) & ~pl.lit(are_returns)).fill_null(False).alias(RECEIPT))
        return lines

    def unknown(self, lines: pl.DataFrame) -> pl.DataFrame:
        if (borrowers := self.config.borrowers) is not None:
            lines = lines.join(borrowers, left_on="sku", right_on="like_sku", how="anti")
        return lines

    def _has_receipts(self) -> bool:
        """Return whether a stock ledger's positive lines are deliveries, since they are too many to be returns.

        Raise if the signs of the quantities contradict `[history] negate`.
        """
        (lines, units), (return_lines, returned) = self._signs
        name = self.table.name
        negate = self._settings.negate
        if negate and return_lines > 2 * lines:
            raise InputError(f"[history] negate is set, but the quantities in {name} are mostly positive. Remove it.")
        if negate is None and (return_lines > lines or returned > units):
            raise InputError(
                f"{name} has {returned:,.0f} units on negative lines against {units:,.0f} on positive ones, so demand "
                "would net to next to nothing. If it is a stock ledger, where sales are negative, set negate = true "
                "under [history]. If those lines really are returns, set negate = false."
            )
        if returned <= _MOST_RETURNS * units:
            return False
        if negate:
            self.notices.append(
                f"{name} has {returned:,.0f} units on positive lines, too many to be returns. They were taken for "
                "deliveries and left out. Name any that are customers' returns under [history] returns."
            )
        elif negate is None:
            self.notices.append(
                f"{name} has {returned:,.0f} units on negative lines, which were netted off {units:,.0f} sold. "
                "If it is a stock ledger, where sales are negative, set negate = true under [history]."
            )
        return bool(negate)

    def _before_the_start(self) -> pl.DataFrame:
        start = self.config.settings.run.start
        period = self._settings.period
        if start is None:
            return self._activity
        if (self._activity["day"] >= as_day(start)).any():
            self.notices.append(f"history has lines on or after the start, {start}. They were left out.")
        return self._activity.filter(
            pl.col("day") < first_day(period_number(np.array(as_day(start)), period), period).item()
        )

    def finished(self) -> RunConfig:
        has_receipts = self._has_receipts()
        by_location = "location" in self.config.layout.given
        if not self._lines:
            self.notices.append(
                "history has no lines to use. Export it again, and check any [filter] or [history] exclude."
            )
        elif self.unknown_lines == self._lines:
            self.notices.append("No line of history matches a row of skus. Check that both have the same keys.")
        if self._unknown:
            self.notices.append(
                f"history has {count_of(self._unknown, 'line')} with a quantity that can't be read. "
                "Each leaves that SKU's period unknown, and is rejected."
            )
        drivers = self._drivers.drivers(in_history=True)
        if absent := [each.name for each in drivers if not (each.in_history or each.in_drivers)]:
            raise InputError(
                f"[history] drivers names {listed(absent)}, but neither {self.table.name} nor a drivers table has "
                f"such a column.{suggestion(absent[0], self.table.layout.headers) or ' Add it, or take the name out.'}"
            )
        calendar = Calendar.of(self._before_the_start(), self._settings.period, self._settings.missing)
        if self._settings.holidays and self._settings.method == "auto" and len(calendar.numbers):
            planned = as_day(self.config.settings.run.start or self.config.today)
            last = max(int(calendar.starts[-1]), planned) + 31 * (self.config.horizon + 2)
            calendar = replace(calendar, holidays=Holidays.of(self._settings.holidays, int(calendar.starts[0]), last))
            self.notices += holiday_notices(self._settings.holidays, as_date(planned).year)
        self.notices += calendar_notices(calendar, by_location=by_location)
        absent = sorted(self.config.locations - set(calendar.locations))
        if absent and self._lines and not self._activity["location"].has_nulls():
            self.notices.append(f"history has no line at location {listed(absent)}, so nothing has sold there.")
        repeated, notices = self._repeats.finished()
        self.notices += notices
        start = self.config.settings.run.start
        recent = LatestSales.of(self._activity.filter(pl.col("day") < as_day(start) if start else True), calendar)
        history = HistoryOverview(calendar, self.unknown_lines < self._lines, has_receipts, recent, repeated)
        return replace(self.config, history=history, drivers=drivers)
