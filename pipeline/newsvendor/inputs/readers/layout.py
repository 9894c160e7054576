"""Records what was decided for a whole file, so that a row converts the same in any chunk."""

from dataclasses import dataclass
from typing import Literal

from newsvendor.inputs.readers.names import normalized
from newsvendor.inputs.settings import Settings
from newsvendor.inputs.settings.values import Value
from newsvendor.schemas.inputs import READABLE_TABLES
from newsvendor.schemas.table import Table

DecimalMark = Literal[".", ","]
DateOrder = Literal["day_first", "month_first"]
Years = frozenset[int]


def raw_name(position: int) -> str:
    """Name a raw column by its position, since a header may be blank, repeated or read by polars as a pattern."""
    return f"column_{position}"


def stored_number_name(raw_column: str) -> str:
    """Name the extra column that holds the stored numbers of a column that mixes numbers and text."""
    return f"{raw_column}_number"


@dataclass(frozen=True)
class Layout:
    table: str
    headers: tuple[str, ...]  # The user's header of each raw column, with repeats renamed.
    mapped: tuple[tuple[str, int], ...]  # our column and its position
    carried_from: tuple[tuple[str, int], ...] = ()  # output name and position
    quantiles: tuple[tuple[float, int], ...] = ()  # probability and position, in wide forecasts
    defaults: tuple[tuple[str, Value], ...] = ()
    decimal: DecimalMark = "."
    date_order: DateOrder = "day_first"
    timezone: str | None = None  # timestamps with a zone move to this one; None leaves them as written
    from_workbook: bool = False
    # Each name under [derive], with its position after the file's own columns.
    derived: tuple[tuple[str, int], ...] = ()
    shows_date_order: bool = False  # It is true if the file's own dates settle the order of day and month.
    # The position of each column in which a date like 04-08-26 is read, with the years that it may fall in.
    dashed_years: tuple[tuple[int, Years], ...] = ()

    @property
    def schema(self) -> Table:
        return READABLE_TABLES[self.table]

    @property
    def given(self) -> tuple[str, ...]:
        """Return our columns that the file holds or `[defaults]` sets."""
        unpivoted = ("probability", "quantity") if self.quantiles else ()
        return tuple(dict.fromkeys((*dict(self.mapped), *unpivoted, *dict(self.defaults))))

    @property
    def carried(self) -> tuple[str, ...]:
        """Return the names of the user's other columns, which are copied to the output."""
        return tuple(name for name, _ in self.carried_from)

    def driver_positions(self, settings: Settings) -> dict[int, int]:
        """Map each driver's index in `[history] drivers` to the position of its column, if the table has one."""
        mapped = dict(self.mapped).values()
        others = {normalized(header): at for at, header in enumerate(self.headers) if at not in mapped}
        for header, name in settings.columns.items():
            if isinstance(name, str) and normalized(header) in others:
                others.setdefault(normalized(name), others[normalized(header)])
        others |= {normalized(name): position for name, position in self.derived}
        names = map(normalized, settings.history.drivers_in_use)
        return {index: others[name] for index, name in enumerate(names) if name in others}
