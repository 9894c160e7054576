"""Made-up sales whose true demand is known, and what an order costs against that truth."""

from datetime import date, timedelta

import numpy as np
import polars as pl
from scipy import stats

import newsvendor

START = date(2026, 7, 6)  # a Monday


def dates(past, coming=0, start=START, days=7):
    return [start + timedelta(days=days * step) for step in range(-past, coming)]


def history_of(units, days, names=None):
    """A line for each sale of a matrix by SKU and period, as a till has none for a period with no sales."""
    units = np.atleast_2d(units)
    names = names or [f"item-{number}" for number in range(len(units))]
    lines = {"sku": np.repeat(names, units.shape[1]), "date": days[: units.shape[1]] * len(units)}
    return pl.DataFrame(lines | {"quantity": units.ravel() * 1.0}).filter(pl.col("quantity") != 0)


def items(count, **columns):
    """One too few costs 4 and one too many 1, so the best order is the 80% quantile."""
    return pl.DataFrame({"sku": [f"item-{number}" for number in range(count)]}).with_columns(
        price=5.0,
        unit_cost=1.0,
        **{name: pl.Series(each) if isinstance(each, list) else pl.lit(each) for name, each in columns.items()},
    )


def solved(skus, history, start=START, period="week", tables=None, rows=None, **options):
    run = {"start": start} | ({"partition_rows": rows} if rows else {})
    settings = {"run": run, "history": {"period": period, **options}, "evai": {"enabled": False}}
    return newsvendor.solve(skus, history=history, settings=settings, **(tables or {}))


def from_means(means, lead, cover, start=START, period="week", seed=0, **options):
    """Solve Poisson sales with these means by SKU and period. Return the result and the true demand of the cover."""
    past = means.shape[1] - lead - cover
    units = np.random.default_rng(seed).poisson(means[:, :past])
    history = history_of(units, dates(past, 0, start, 1 if period == "day" else 7))
    skus = items(len(means), lead_periods=lead, cover_periods=cover)
    return solved(skus, history, start, period, **options), means[:, -cover:].sum(axis=1)


def regret(orders, means):
    """The mean expected cost of the orders over that of the best ones, for Poisson demand."""

    def cost(order):
        short = means * stats.poisson.sf(order - 1, means) - order * stats.poisson.sf(order, means)
        return 5 * short + order - means

    return (cost(np.asarray(orders)) / cost(stats.poisson.ppf(0.8, means))).mean()


def warned(result, code):
    return result.policies.filter(pl.col("warnings").str.contains(code))["sku"].to_list()
