"""Writes an export to one file, or to a sheet or a file for each supplier."""

import glob
import sys
from contextlib import ExitStack

import polars as pl

from newsvendor.common.wording import printable
from newsvendor.outputs.export.item_columns import sheets_by
from newsvendor.outputs.export.order_list import write_csv
from newsvendor.outputs.export.workbook import Sheet, write_sheets, write_workbook
from newsvendor.store.destination import Destination, destination
from newsvendor.store.run_folder import RunFolder


def write_lines(lines: pl.DataFrame, by: list[str], title: str, file: Destination, run: RunFolder) -> dict[str, int]:
    """Write the lines, split by any columns `by`. If they are split, return how many went to each sheet or file."""
    if by:
        sheets = list(sheets_by(lines, by))
        return dict(zip(write_each(sheets, file, run), (sheet.lines.height for sheet in sheets), strict=True))
    with file.writing() as path:
        if file.kind == "xlsx":
            write_workbook([lines], path, title)
        else:
            write_csv([lines], path)
    return {}


def write_each(sheets: list[Sheet], file: Destination, run: RunFolder) -> list[str]:
    """Write one workbook, or a CSV file for each sheet, and return where each sheet went."""
    if file.kind == "xlsx":
        with file.writing() as path:
            write_sheets(sheets, path)
        return [f"{file.path.name}, sheet '{sheet.name}'" for sheet in sheets]
    stem = f"{file.path.stem} - "
    targets = [f"{stem}{sheet.name}{file.path.suffix}" for sheet in sheets]
    files = [destination(str(file.path.with_name(name)), ("csv",), run) for name in targets]
    with ExitStack() as unfinished:  # No file is replaced until all are written.
        for sheet, each in zip(sheets, files, strict=True):
            write_csv([sheet.lines, sheet.totals], unfinished.enter_context(each.writing()))
    for other in sorted(file.path.parent.glob(f"{glob.escape(stem)}*{file.path.suffix}")):
        if other.name not in targets:
            print(f"Warning: {printable(other.name)} is not from this export. Don't send it.", file=sys.stderr)
    return targets
