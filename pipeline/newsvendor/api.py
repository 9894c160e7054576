"""The Python interface. It needs no Prefect."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any

from newsvendor.engine.execution.runners import DirectRunner
from newsvendor.engine.memory_run import MemoryRun
from newsvendor.engine.nightly_run import run_portfolio
from newsvendor.engine.stages.open_files import opened_input
from newsvendor.errors import InputError
from newsvendor.inputs.run_input import IN_MEMORY, FrameInput
from newsvendor.inputs.settings.file import load_settings
from newsvendor.orders.accept import accept_orders
from newsvendor.orders.amend import amend_orders
from newsvendor.result import Result
from newsvendor.schemas.inputs import INPUT_TABLES, SKUS
from newsvendor.store.output_folder import OutputFolder, published_run
from newsvendor.store.run_folder import RunFolder


def solve(
    skus: object,
    price_breaks: object = None,
    *,
    history: object = None,
    forecasts: object = None,
    demand_tables: object = None,
    budgets: object = None,
    drivers: object = None,
    open_orders: object = None,
    shared_limits: object = None,
    group_breaks: object = None,
    stock_counts: object = None,
    goods_received: object = None,
    stock_adjustments: object = None,
    closed_days: object = None,
    markdown_steps: object = None,
    settings: Mapping[str, Any] | None = None,
) -> Result:
    """Returns an order for each row of `skus`, with every other table of a run, and touches no file.

    Each table is a polars, pandas or Arrow table. A bad row goes to `result.rejected` with its remedy, and the rest
    are solved. What was assumed or ignored is raised as a warning, and kept in `result.notices`.

    Parameters
    ----------
    skus
        One row for each SKU and location: its key, its money, and its demand unless another table gives that.
    price_breaks
        Lower costs for larger orders.
    history
        Past sales, a line for each sale or each period.
    forecasts
        A forecaster's quantiles of demand.
    demand_tables
        The chance of each possible demand.
    budgets
        A limit on spending for each `budget_group` of `skus`.
    drivers
        Prices, promotions, holidays and the like, past and coming, as named in `[history] drivers`.
    open_orders
        Stock that is on its way, with the date on which it reaches the shelf.
    shared_limits
        Minimums, maximums, fees and free delivery for groups of SKUs, such as a supplier's.
    group_breaks
        Discounts on a whole group of SKUs, such as a style, once its total reaches a minimum.
    stock_counts
        Counts of the stock, by lot or bin, with any expiry dates.
    goods_received
        Deliveries that have arrived, which move the stock since its last count.
    stock_adjustments
        Write-offs, transfers and corrections, which move the stock and are not demand.
    closed_days
        Days on which a shop is closed, or a supplier doesn't deliver.
    markdown_steps
        The discounts of each `markdown_plan` of `skus`, with the demand that each brings.
    settings
        `newsvendor.toml` as a dict, without `[sources]`, such as `{"history": {"period": "day"}}`.

    Raises
    ------
    InputError
        If a table or a setting can't be used at all.

    Examples
    --------
    With a price of 4 and a cost of 1, the best order meets all demand (4 − 1)/4 = 75% of the time:

    >>> import polars as pl
    >>> skus = pl.DataFrame({"sku": ["roses"], "price": 4, "unit_cost": 1, "demand_mean": 100, "demand_std": 20})
    >>> result = solve(skus)
    >>> result.policies["order_quantity"].item()
    113.0
    >>> print(result.explain("roses").splitlines()[0])
    roses: order 113

    Columns
    -------
    """
    given = locals()  # each table is the argument of its own name
    frames = {name: given[name] for name in INPUT_TABLES if given[name] is not None or name == SKUS.name}
    parsed = load_settings(None, settings)
    if parsed.sources:
        raise InputError("solve reads no [sources]. Pass those tables as frames, or call newsvendor.run.")
    solved = MemoryRun(FrameInput(IN_MEMORY, parsed, (), frames))
    _warn_of(solved.failed_checks, solved.notices)
    return Result(solved)


if solve.__doc__:
    solve.__doc__ += "\n    ".join(line for table in INPUT_TABLES.values() for line in table.help_lines())


def run(
    input: str | os.PathLike[str] | Mapping[str, object],
    out: str | os.PathLike[str],
    *,
    settings: Mapping[str, Any] | None = None,
    config: str | os.PathLike[str] | None = None,
    max_rejected: float | None = None,
    start: str | date | None = None,
    force: bool = False,
) -> Result:
    """Solves the tables in `input`, publishes the run in `out` and returns it, as `newsvendor run --direct` does.

    Parameters
    ----------
    input
        The `skus` file, or a folder of tables and `newsvendor.toml`. It may be an `s3://` address. Or a dict of
        polars, pandas or Arrow tables by name, such as `{"skus": frame, "history": sales}`.
    out
        The folder, or `s3://` address, where runs are published.
    settings
        Settings as a dict, such as `{"history": {"period": "day"}}`. They are laid over those of any settings file,
        key by key.
    config
        A settings file to use in place of the input's own.
    max_rejected
        The share of rows that may be rejected.
    start
        The first period to plan, in place of `[run] start`.
    force
        Publish even if a check fails under `[checks] block`.

    Raises
    ------
    InputError
        If the input, the settings or `out` can't be used.
    BlockedError
        If the run was not published, as when too many rows are rejected. The previous run stays published.
    """
    with opened_input(input, os.fspath(config) if config else None, max_rejected, start, settings) as run_input:
        published = run_portfolio(run_input, os.fspath(out), DirectRunner(run_input.settings.run.workers), force=force)
    _warn_of(published.manifest["failed_checks"], published.notices)
    return Result(published, OutputFolder.at(os.fspath(out)))


def open_run(out: str | os.PathLike[str]) -> Result:
    """Returns the run or backtest that is published in `out`, or the one whose own folder `out` is.

    Tables are read when first asked for. Those that the run's release didn't have are empty, and such columns null.
    """
    folder = OutputFolder.at(os.fspath(out))
    return Result(published_run(os.fspath(out)), None if RunFolder.at(folder.root) else folder)


def accept(out: str | os.PathLike[str], orders: object = None) -> Result:
    """Records in the order book that the orders published in `out` were sent, and returns that run.

    Later runs into `out` count them as on their way. Accepting twice changes nothing.

    Parameters
    ----------
    out
        The folder, or `s3://` address, that `run` published in.
    orders
        A polars, pandas or Arrow table with `sku`, any `location`, and `order_quantity`. It replaces the quantities of
        the lines that it names, and the others are accepted as they are.

    Raises
    ------
    InputError
        If `out` holds no run, or a line of `orders` is wrong. Nothing is then accepted.
    """
    accepted = accept_orders(os.fspath(out), _file_or_frame(orders))
    _warn_of([], accepted.notices)
    return Result(accepted.run, OutputFolder.at(os.fspath(out)))


def amend(out: str | os.PathLike[str], changes: object) -> Result:
    """Records in the order book that orders have changed since they were sent, and returns the published run.

    Later runs, `export` and the scorecard follow the changes. Giving the same ones twice changes nothing.

    Parameters
    ----------
    out
        The folder, or `s3://` address, that `run` published in.
    changes
        A file, or a polars, pandas or Arrow table, with `order_number`, `sku`, any `location`, `quantity` and
        `arrives_on`. `quantity` is the units still to come, so 0 cancels. A blank `quantity` or `arrives_on` stays as
        it is. A blank `order_number` adds an order that was placed elsewhere.

    Raises
    ------
    InputError
        If `out` holds no run, or a line of `changes` is wrong. Nothing is then changed.
    """
    amended = amend_orders(os.fspath(out), _file_or_frame(changes))
    _warn_of([], amended.notices)
    return Result(amended.run, OutputFolder.at(os.fspath(out)))


def _file_or_frame(given: object) -> object:
    return Path(given).expanduser() if isinstance(given, str | os.PathLike) else given


def _warn_of(failed_checks: list[str], notices: list[str]) -> None:
    for notice in (*(f"Failed check: {check}" for check in failed_checks), *notices):
        warnings.warn(notice, stacklevel=3)
