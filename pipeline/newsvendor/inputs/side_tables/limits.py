"""Checks the lines of `shared_limits`, `group_breaks` and `budgets`, which hold for the whole run."""

import polars as pl

from newsvendor.common.wording import suggestion
from newsvendor.errors import InputError
from newsvendor.inputs.readers.names import normalized
from newsvendor.inputs.run_config import RunConfig
from newsvendor.schemas.inputs import BUDGETS, INPUT_TABLES, SKUS
from newsvendor.schemas.working_columns import ROW

MEASURES = ("spend", "units", "packs")


def require_good_lines(name: str, refused: pl.DataFrame) -> None:
    if refused.height:
        raise InputError(f"{name}, row {refused[ROW][0]}: {refused['message'][0]}")


def _exact_columns(config: RunConfig) -> dict[str, str]:
    layout = config.layout
    ours = [column for column in SKUS.dtypes if column in layout.given or column in SKUS.defaults]
    exact = {layout.headers[position]: column for column, position in (*layout.mapped, *layout.carried_from)}
    return exact | {column: column for column in (*ours, *layout.carried)}


def columns_of_skus(config: RunConfig) -> dict[str, str]:
    """Map each name that another table may use for a column of `skus`, normalized, to our name for that column."""
    return {normalized(header): column for header, column in _exact_columns(config).items()}


def named_column(setting: str, given: str | None, config: RunConfig) -> str | None:
    """Return the column of `skus` that a setting names, if it names any."""
    if not given:
        return None
    known = columns_of_skus(config)
    if (column := known.get(normalized(given))) is None:
        raise InputError(f"{setting} names '{given}', which is no column of skus.{suggestion(given, known.values())}")
    return column


def limit_lines(table: str, name: str, lines: pl.DataFrame, refused: pl.DataFrame, config: RunConfig) -> pl.DataFrame:
    """Return the lines of a table of limits, with their row as `line` and with our names for the columns of `skus`.

    A bad line raises, because going on without it could break a limit.
    """
    require_good_lines(name, refused)
    exact = _exact_columns(config)
    loose = columns_of_skus(config)
    lines = lines.select(*INPUT_TABLES[table].dtypes, line=ROW).with_columns(pl.col("measure").fill_null("spend"))
    for role in ("group_by", "per", "measure"):
        own = dict(zip(MEASURES, MEASURES, strict=True)) if role == "measure" else {}
        found = {}
        for given, line in (
            lines.drop_nulls(role).unique(role, keep="first", maintain_order=True)[role, "line"].iter_rows()
        ):
            found[given] = own.get(normalized(given)) or exact.get(given) or loose.get(normalized(given))
            if found[given] is None:
                others = "spend, units, packs or a numeric column" if own else "a column"
                raise InputError(
                    f"{name}, row {line}: {role} is '{given}', and skus has no such column. Name {others} of skus."
                    + suggestion(given, [*own, *exact])
                )
        lines = lines.with_columns(pl.col(role).replace(found))
    return lines


def budget_limits(name: str, lines: pl.DataFrame, refused: pl.DataFrame, _config: RunConfig) -> pl.DataFrame:
    """Return `budget_group` and `limit`. A bad limit raises, because going on without it would overspend."""
    refused = refused.filter(pl.col("rules") != "limit_missing")
    require_good_lines(name, refused)
    repeated = lines.filter(pl.len().over(BUDGETS.unique) > 1).sort("budget_group", ROW)
    if repeated.height:
        raise InputError(
            f"{name}, rows {repeated[ROW][0]} and {repeated[ROW][1]}: "
            f"budget_group '{repeated['budget_group'][0]}' has two limits. Keep one."
        )
    return lines.select("budget_group", "limit").drop_nulls()
