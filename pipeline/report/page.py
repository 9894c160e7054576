"""report.html"""

from typing import Any

import polars as pl

from newsvendor.store.run_folder import Manifest


def render_report(
    manifest: Manifest, digests: list[dict[str, Any]], budgets: pl.DataFrame, frontier: pl.DataFrame
) -> str:
    return f"<!doctype html><title>{manifest['run_id']}</title>"


def render_backtest_report(manifest: Manifest) -> str:
    return f"<!doctype html><title>{manifest['run_id']}</title>"
