"""Builds the rules that many columns share. Each message gives the column, the value found and the remedy."""

import polars as pl

from newsvendor.common.size_limits import MAX_MAGNITUDE
from newsvendor.schemas.table import Rule


def shown(value: str | pl.Expr) -> pl.Expr:
    """Format a number as a person would type it. One that was computed loses digits, unless it would look whole."""
    value = pl.col(value) if isinstance(value, str) else value
    exact = value.round_sig_figs(12)
    short = pl.when(value.abs() < 1).then(value.round_sig_figs(3)).otherwise(value.round(3))
    is_computed = (exact != value.round_sig_figs(9)) & (short != short.round())
    rounded = pl.when(is_computed).then(short).otherwise(exact)
    value = pl.when(value.abs().is_between(1e-9, MAX_MAGNITUDE)).then(rounded).otherwise(value)
    return value.cast(pl.String).str.strip_suffix(".0").fill_null("blank")


def required(name: str) -> Rule:
    message = f"{name} is blank. Fill it in" + ("." if name == "sku" else ", or set it under [defaults].")
    return Rule(f"{name}_missing", pl.col(name).is_null(), pl.lit(message))


def finite(name: str) -> Rule:
    message = f"{name} is {{}}. Give a finite number below {MAX_MAGNITUDE:.0e}."
    # polars ranks NaN above every number, so this one comparison finds it too.
    return Rule(f"{name}_not_finite", pl.col(name).abs() > MAX_MAGNITUDE, pl.format(message, shown(name)), (name,))


def not_negative(name: str) -> Rule:
    message = pl.format(f"{name} is {{}}. Give 0 or more.", shown(name))
    return Rule(f"{name}_negative", pl.col(name) < 0, message, (name,))


def above(name: str, floor: float) -> Rule:
    message = pl.format(f"{name} is {{}}. Give more than {floor:g}, or leave it blank.", shown(name))
    return Rule(f"{name}_too_small", pl.col(name) <= floor, message, (name,))


def share(name: str, *, zero: bool = True, one: bool = True) -> Rule:
    """Require a fraction from 0 to 1. `zero` and `one` say whether those ends are allowed."""

    def within(value: pl.Expr) -> pl.Expr:
        return (value >= 0 if zero else value > 0) & (value <= 1 if one else value < 1)

    value = pl.col(name)
    bounds = f"{'at least' if zero else 'above'} 0 and {'at most' if one else 'below'} 1"
    hint = (
        pl.when((value > 1) & within(value / 100))
        .then(pl.format("; did you mean {}?", shown(value / 100)))
        .otherwise(pl.lit("."))
    )
    message = pl.format(f"{name} is {{}}. Give a fraction that is {bounds}{{}}", shown(name), hint)
    return Rule(f"{name}_out_of_range", value.is_finite() & ~within(value), message, (name,))


def one_of(name: str, choices: tuple[str, ...]) -> Rule:
    message = pl.format(f"{name} is '{{}}'. Use one of {', '.join(choices)}.", pl.col(name))
    return Rule(f"{name}_unknown", ~pl.col(name).is_in(choices), message, (name,))
