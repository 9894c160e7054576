"""Works out an expression one operation at a time.

Given a whole expression, polars copies the operands of such functions as NULLIF, and doubles the work at each level.
"""

from functools import lru_cache

import polars as pl

from newsvendor.common.size_limits import MAX_ADDED_TEXT, MAX_DAYS_ADDED, MAX_EXPRESSION_BYTES
from newsvendor.inputs.readers.dates import NO_DATE
from newsvendor.inputs.readers.sql import text_growth
from newsvendor.inputs.readers.sql.terms import DATE, NUMBER, ExpressionError, Role, Step

FAILURES = (pl.exceptions.PolarsError, pl.exceptions.PanicException)
_DAY = 86_400_000_000  # microseconds
_LINES_AT_ONCE = 100_000


def cause_of(error: BaseException) -> str:
    return str(error).partition("\n")[0][:200].rstrip(". ")


def evaluate(step: Step, inputs: pl.DataFrame) -> pl.Series:
    """Return the expression's value on each line. `inputs` has a column for each of its inputs."""
    parts = inputs.iter_slices(_LINES_AT_ONCE) if inputs.height else [inputs]
    return pl.concat([_values(step, part) for part in parts], rechunk=True)


def _values(step: Step, inputs: pl.DataFrame) -> pl.Series:
    if step.input:
        return inputs[step.input.name]
    if step.constant:
        return constant_value(step.constant).new_from_index(0, inputs.height)
    if step.term.role is Role.CASE:
        return _case(step, inputs)
    operands = {}
    held = 0.0
    for index, each in enumerate(step.operands):
        if not each.constant:
            operands[str(index)] = values = _values(each, inputs)
            held += 0 if each.input else values.estimated_size()
            _check_held(step, held)
    return apply(step, inputs, operands)


def _check_held(step: Step, size: float) -> None:
    if size > MAX_EXPRESSION_BYTES:
        raise ExpressionError(
            f"needs more than {MAX_EXPRESSION_BYTES // 2**20} MiB at once for {step.term.name}. Give it fewer values, "
            "or shorter ones."
        )


def _case(step: Step, inputs: pl.DataFrame) -> pl.Series:
    """Work out each branch only on the lines that reach it, so that a condition can guard its value."""
    lines = pl.int_range(inputs.height, eager=True)
    reached, values = [], []
    for condition, value in zip(step.operands[:-1:2], step.operands[1::2], strict=True):
        holds = _values(condition, inputs).cast(pl.Boolean).fill_null(False)
        if holds.any():
            reached.append(lines.filter(holds))
            values.append(_values(value, inputs.filter(holds)).cast(step.dtype))
            lines, inputs = lines.filter(~holds), inputs.filter(~holds)
        if inputs.is_empty():
            break
    else:
        reached.append(lines)
        values.append(_values(step.operands[-1], inputs).cast(step.dtype))
    return pl.concat(values).gather(pl.concat(reached).arg_sort()) if values else pl.Series(dtype=step.dtype)


def constant_value(sql: str) -> pl.Series:
    return _in_days(pl.select(pl.sql_expr(f"({sql})")).to_series())


def _in_days(values: pl.Series) -> pl.Series:
    return values.dt.total_microseconds() / _DAY if values.dtype == pl.Duration else values


def apply(step: Step, inputs: pl.DataFrame, operands: dict[str, pl.Series]) -> pl.Series:
    """Apply one operation. `operands` has the values of those that are not constant, named by their positions."""
    term = step.term
    frame = pl.DataFrame({"": pl.repeat(None, inputs.height, eager=True)} | operands)

    def operand(index: int) -> pl.Series:
        constant = step.operands[index].constant
        return constant_value(constant).new_from_index(0, inputs.height) if constant else frame[str(index)]

    if is_date_sum(step):
        return _date_sum(term.name, operand(0), operand(1))
    if term.name == "DATE" and [each.kind for each in step.operands] == [DATE]:
        return operand(0).cast(pl.Date)
    expression = _compiled(sql_of(step))
    if term.name not in text_growth.GROWING or not step.operands or not inputs.height:
        return _in_days(frame.with_columns(result=expression)["result"])
    count = text_growth.lines_at_once(term.name, [operand(index) for index in range(len(step.operands))])
    allowed = MAX_ADDED_TEXT + 2 * sum(map(text_growth.longest, inputs))
    parts = []
    held = 0.0
    for part in frame.iter_slices(count):
        parts.append(part.with_columns(result=expression)["result"])
        if text_growth.longest(parts[-1]) > allowed:
            raise text_growth.too_long(term.name)
        held += parts[-1].estimated_size()
        _check_held(step, held)
    return pl.concat(parts)


def sql_of(step: Step) -> str:
    """Return the SQL of one operation, in which an operand that is not constant is the column named by its position."""
    moves_date = step.term.role is Role.SUM and any(each.kind == DATE for each in step.operands)
    return step.term.sql.format(*(_operand_sql(index, each, moves_date) for index, each in enumerate(step.operands)))


def _operand_sql(index: int, operand: Step, moves_date: bool) -> str:
    if operand.term.role is Role.INTERVAL and not moves_date:
        return f"{constant_value(operand.term.sql).item():.17e}"
    return operand.constant or f'"{index}"'


@lru_cache(maxsize=4_096)
def _compiled(sql: str) -> pl.Expr:
    return pl.sql_expr(f"({sql})")


def is_date_sum(step: Step) -> bool:
    """Return whether this is a date less a date, or a date plus or less a number of days."""
    if step.term.role is not Role.SUM or any(each.term.role is Role.INTERVAL for each in step.operands):
        return False
    kinds = [each.kind for each in step.operands]
    return kinds in ([DATE, NUMBER], [DATE, DATE] if step.term.name == "-" else [NUMBER, DATE])


def _date_sum(operator: str, left: pl.Series, right: pl.Series) -> pl.Series:
    days, dates = (left, right) if left.dtype.is_numeric() else (right, left)
    if not days.dtype.is_numeric():
        return _in_days(left.cast(DATE) - right.cast(DATE))
    kept = dates.dtype if days.dtype.is_integer() else DATE
    days = days.cast(pl.Float64) * (1 if operator == "+" else -1)
    days = days.set(dates.is_null(), None)
    if (too_many := days.filter(~(days.abs() <= MAX_DAYS_ADDED))).len():
        raise ExpressionError(
            f"moves a date by {too_many[0]:,.0f} days, and the limit is {MAX_DAYS_ADDED:,}. Check that it adds a "
            "number of days."
        )
    moved = dates.cast(DATE) + (days * _DAY).round().cast(pl.Int64).cast(pl.Duration("us"))
    # The year 9999 stands for no date, and still does after the sum.
    return dates.cast(DATE).zip_with((dates.cast(DATE) >= NO_DATE).fill_null(False), moved).cast(kept)
