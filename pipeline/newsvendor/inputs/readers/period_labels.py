"""Catches dates such as 2026-01, which are read as months but may number weeks."""

import re

import polars as pl

from newsvendor.errors import InputError
from newsvendor.inputs.readers.dates import YEAR_AND_NUMBER
from newsvendor.inputs.readers.layout import Layout, raw_name
from newsvendor.inputs.readers.raw_table import RawTable
from newsvendor.inputs.readers.remedies import Remedies, quoted
from newsvendor.inputs.settings import Settings
from newsvendor.schemas.inputs import DRIVERS, FORECASTS, HISTORY

_BY_PERIOD = (HISTORY.name, FORECASTS.name, DRIVERS.name)
_SAMPLE_ROWS = 10_000


def check_period_labels(raw: RawTable, layout: Layout, position: int | None, settings: Settings) -> list[str]:
    """Check the dates at `position`, unless periods are months.

    A table with a line for each period is refused if most of its first dates are a year and a number. Any other such
    date gets a notice.
    """
    period = settings.history.period
    if position is None or period == "month" or raw.dtypes[position] != pl.String:
        return []
    batch = next(raw.batches([position]), None)
    cells = pl.Series(dtype=pl.String) if batch is None else batch[raw_name(position)].head(_SAMPLE_ROWS).drop_nulls()
    labels = cells.filter(cells.str.contains(YEAR_AND_NUMBER))
    if labels.is_empty():
        return []
    label = labels[0].strip()
    header = layout.headers[position]
    year, number = sorted(map(int, re.findall("[0-9]+", label)), reverse=True)
    as_weeks = f"If they are weeks, write them like {year}-W{number:02}"
    if not raw.is_unpivoted and len(labels) == len(cells):
        mark = "-" if "-" in label else "/"
        parts = [f"SPLIT_PART({quoted(header)}, '{mark}', {part})" for part in (1, 2)]
        sql = " || '-W' || ".join(parts if label.startswith(str(year)) else parts[::-1])
        as_weeks += f", or {Remedies(layout, settings).derived(date=sql)}"
    subject = f"{raw.name}: '{label}'" + f" under '{header}'" * (not raw.is_unpivoted)
    is_one_forecast = layout.table == FORECASTS.name and labels.n_unique() == 1
    if layout.table not in _BY_PERIOD or is_one_forecast or 2 * len(labels) <= len(cells):
        return [f"{subject} and the dates like it are read as the first day of a month. {as_weeks}."]
    raise InputError(
        f"{subject} and the dates like it may number weeks or months, and your period is a {period}. {as_weeks}. "
        'If they are months, set period = "month" under [history].'
    )
