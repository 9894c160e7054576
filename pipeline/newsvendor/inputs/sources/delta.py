"""Copies the latest version of a Delta table into a Parquet file."""

from pathlib import Path

import polars as pl

from newsvendor.errors import InputError

try:
    from deltalake import DeltaTable
    from deltalake.exceptions import DeltaError
except ImportError:
    raise InputError(
        'A Delta source needs deltalake. Install the delta extra: pip install ".[delta]" in a checkout.'
    ) from None


def require_table(name: str, path: Path) -> None:
    if not (path / "_delta_log").is_dir():
        raise InputError(f"{name} finds no Delta table at {path}. Name the folder that holds _delta_log.")


def copy_table(name: str, path: Path, file: Path) -> None:
    try:
        pl.scan_delta(DeltaTable(path)).sink_parquet(file)
    except (DeltaError, pl.exceptions.PolarsError, FileNotFoundError, PermissionError) as error:
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise InputError(
            f"{name} can't read {path}: {cause}. Check the table and its permissions, or export it to Parquet."
        ) from None
