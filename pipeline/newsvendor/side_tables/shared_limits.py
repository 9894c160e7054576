"""The lines of `shared_limits`, with the columns of `skus` that they name."""

import polars as pl

from newsvendor.errors import InputError
from newsvendor.readers.names import normalized
from newsvendor.schemas.inputs import SHARED_LIMITS, SKUS
from newsvendor.schemas.working_columns import ROW
from newsvendor.side_tables.side_table import Context
from newsvendor.wording import suggestion

MEASURES = ("spend", "units", "packs")


def limit_lines(name: str, lines: pl.DataFrame, refused: pl.DataFrame, context: Context) -> pl.DataFrame:
    """With `line`, and the names as `skus` has them. A bad line stops the run: going on would break its limit."""
    if refused.height:
        raise InputError(f"{name}, row {refused[ROW][0]}: {refused['message'][0]}")
    layout = context.layout
    ours = [column for column in SKUS.dtypes if column in layout.given or column in SKUS.defaults]
    exact = {layout.headers[position]: column for column, position in (*layout.mapped, *layout.carried_from)}
    exact |= {column: column for column in (*ours, *layout.carried)}
    loose = {normalized(header): column for header, column in exact.items()}
    lines = lines.select(*SHARED_LIMITS.dtypes, line=ROW).with_columns(pl.col("measure").fill_null("spend"))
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
