"""Interprets a forecast's headers, such as `p10`, `q0.9`, `90%`, `Model-lo-80` and `yhat`, and its date column."""

import re
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal

import polars as pl

from newsvendor.common.wording import suggestion
from newsvendor.errors import InputError
from newsvendor.inputs.readers.conversion import blank_cells
from newsvendor.inputs.readers.dates import closing_years, parse_dates, years_near
from newsvendor.inputs.readers.layout import DateOrder, Layout, raw_name
from newsvendor.inputs.readers.names import normalized
from newsvendor.inputs.readers.raw_table import RawTable
from newsvendor.inputs.readers.stored_types import as_text
from newsvendor.schemas.table import KEY

_NUMBER = r"([0-9]{1,3}(?:[.,][0-9]{1,12})?)"
_PERCENTILE = re.compile(rf"(?:p|percentile)[ _-]?{_NUMBER}", re.IGNORECASE)
_PERCENT = re.compile(rf"[pq]?{_NUMBER}\s?%", re.IGNORECASE)
_FRACTION = re.compile(r"(?:(?:q|quantile)[ _-]?)?(0?[.,][0-9]{1,12}|1[.,]0+)", re.IGNORECASE)
# It takes two digits, because Q1 to Q4 are quarters.
_QUANTILE = re.compile(r"(?:q|quantile)[ _-]?([0-9]{2}|[0-9]{1,2}[.,][0-9]{1,12})", re.IGNORECASE)
_INTERVAL = re.compile(rf"(.+)-(lo|hi)-{_NUMBER}", re.IGNORECASE)
# Prophet's interval is 80% wide unless its user chose otherwise, which the file does not record.
_PROPHET = {"yhatlower": 0.1, "yhat": 0.5, "yhatupper": 0.9}
_POINT_NAMES = ("yhat", "forecast", "pointforecast", "prediction", "mean", "median")
_ROW_NUMBERS = ("index", "unnamed0", "indexlevel0")  # as pandas saves them
_CHOOSE_A_MODEL = "{name} holds the forecasts of several models: {models}. Name one as model under [forecasts]."


def _number(text: str) -> Decimal:
    return Decimal(text.replace(",", "."))


def looks_like_quantile(header: str) -> bool:
    patterns = (_PERCENTILE, _PERCENT, _FRACTION, _QUANTILE, _INTERVAL)
    return any(pattern.fullmatch(header) for pattern in patterns)


def _plain_quantiles(headers: Mapping[int, str]) -> dict[int, Decimal]:
    percentiles = {
        position: _number(match[1]) for position, header in headers.items() if (match := _PERCENTILE.fullmatch(header))
    }
    # p0.5 beside p50 is half a percent; among p0.1 and p0.9 it is the median.
    scale = 1 if all(value < 1 for value in percentiles.values()) else 100
    found = {position: value / scale for position, value in percentiles.items()}
    for position, header in headers.items():
        if match := _FRACTION.fullmatch(header):
            found[position] = _number(match[1])
        elif match := _PERCENT.fullmatch(header) or _QUANTILE.fullmatch(header):
            found[position] = _number(match[1]) / 100
    return {position: probability for position, probability in found.items() if probability <= 1}


def _interval_quantiles(name: str, headers: Mapping[int, str]) -> dict[int, Decimal]:
    bounds = {position: match for position, header in headers.items() if (match := _INTERVAL.fullmatch(header))}
    models = sorted({match[1] for match in bounds.values()})
    if len(models) > 1:
        raise InputError(_CHOOSE_A_MODEL.format(name=name, models=", ".join(models)))
    found = {
        position: (100 + _number(match[3]) * (1 if match[2].lower() == "hi" else -1)) / 200
        for position, match in bounds.items()
    }
    positions = {header.lower(): position for position, header in headers.items()}
    for model in models:
        middle = positions.get(f"{model}-median".lower(), positions.get(model.lower()))
        if middle is not None:
            found[middle] = Decimal("0.5")
    return found


def columns_of_model(name: str, headers: Mapping[int, str], model: str) -> dict[int, str]:
    """Return the headers that belong to the model that `[forecasts] model` names."""
    pattern = re.compile(rf"{re.escape(model)}(-median|-(lo|hi)-{_NUMBER})?", re.IGNORECASE)
    if found := {position: header for position, header in headers.items() if pattern.fullmatch(header)}:
        return found
    advice = suggestion(model, list(headers.values())) or " Give the header of the model's forecast."
    raise InputError(f"[forecasts] model is '{model}', but {name} has no such column.{advice}")


def point_column(name: str, headers: Mapping[int, str], *, are_models: bool) -> tuple[tuple[float, int], ...]:
    """Return the column of a point forecast as a lone median, or nothing if there is none.

    If the headers `are_models`, as statsforecast's are, it may have any name.
    """
    found = {position: header for position, header in headers.items() if normalized(header) in _POINT_NAMES}
    if are_models and not found:
        found = {position: header for position, header in headers.items() if normalized(header) not in _ROW_NUMBERS}
    if len(found) > 1:
        raise InputError(_CHOOSE_A_MODEL.format(name=name, models=", ".join(found.values())))
    return tuple((0.5, position) for position in found)


def prophet_columns(headers: Mapping[int, str]) -> tuple[tuple[float, int], ...]:
    """Return what `quantile_columns` does for Prophet's three columns, or nothing unless all are there."""
    positions = {normalized(header): position for position, header in headers.items()}
    if not _PROPHET.keys() <= positions.keys():
        return ()
    return tuple((probability, positions[header]) for header, probability in _PROPHET.items())


def quantile_columns(name: str, headers: Mapping[int, str]) -> tuple[tuple[float, int], ...]:
    """Return the probability and position of each quantile among these headers, by rising probability."""
    found = _plain_quantiles(headers) | _interval_quantiles(name, headers)
    if found and Decimal("0.5") not in found.values():
        found |= {position: Decimal("0.5") for position, text in headers.items() if text.lower() == "median"}
    positions: dict[float, int] = {}
    for position, probability in sorted(found.items()):
        first = positions.setdefault(float(probability), position)
        if first != position:
            raise InputError(
                f"{name}: the headers '{headers[first]}' and '{headers[position]}' are the same quantile. Delete one."
            )
    return tuple(sorted(positions.items()))


def drop_unusable_date(raw: RawTable, layout: Layout, order: DateOrder | None) -> tuple[Layout, list[str]]:
    """Unmap a date column that doesn't give each line's period, with a notice. It is optional, so never refused."""
    mapped = dict(layout.mapped)
    position = mapped.pop("date", None)
    reason = None if position is None else _why_unused(raw, position, mapped, order)
    if position is None or reason is None:
        return layout, []
    notice = f"{raw.name}: the column '{layout.headers[position]}' is not used, as {reason}."
    return replace(layout, mapped=tuple(mapped.items())), [notice]


def _why_unused(raw: RawTable, position: int, mapped: dict[str, int], order: DateOrder | None) -> str | None:
    keys = [mapped[name] for name in KEY if name in mapped]
    identity = [*keys, *([mapped["probability"]] if "probability" in mapped else [])]
    frames = []
    for batch in raw.batches([position, *identity]):
        dates = batch[raw_name(position)]
        hashed = pl.DataFrame({"key": _hashes(batch, keys), "line": _hashes(batch, identity), "date": dates})
        frames.append(hashed.filter(~blank_cells(dates)))
    if not any(frame.height for frame in frames):
        return None
    lines = pl.concat(frames)
    distinct = lines["date"].unique()
    is_needed = len(distinct) > 1 and lines["line"].n_unique() < lines.height

    if distinct.dtype not in (pl.Date, pl.Datetime):
        orders: tuple[DateOrder, ...] = (order,) if order else ("day_first", "month_first")
        years = years_near(closing_years(as_text(distinct)))
        attempts = [parse_dates(as_text(distinct), each, dashed_years=years) for each in orders]
        complete = [dates for dates in attempts if not dates.has_nulls()]
        if all(dates.is_null().all() for dates in attempts):
            return "it holds no dates"
        if not is_needed and not complete:
            return "not all of it can be read as dates"
        if not is_needed and not complete[0].equals(complete[-1]):
            return "its day and month could be either way round. To use it, set date_order under [input]"
    if not is_needed and lines.n_unique(["key", "date"]) > lines["key"].n_unique():
        return "it differs between the quantiles of one forecast"
    return None


def _hashes(batch: pl.DataFrame, positions: list[int]) -> pl.Series:
    if not positions:
        return pl.zeros(batch.height, pl.UInt64, eager=True)
    return batch.select(map(raw_name, positions)).hash_rows()
