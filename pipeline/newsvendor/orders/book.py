"""The order book in an output folder: what was accepted, and what was promised with it.

Each acceptance has two files that never change. They count only once `book.json` lists them, so replacing that one
file makes or undoes an acceptance whole. Write only under the folder's lock.
"""

from __future__ import annotations

import re
import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta

import polars as pl

from newsvendor.errors import InputError
from newsvendor.schemas.book import BOOK_VERSION, LINE_COLUMNS, PROMISE_COLUMNS, PROMISES, Acceptance, BookIndex
from newsvendor.schemas.outputs import ORDER_BOOK
from newsvendor.schemas.table import KEY
from newsvendor.store.output_folder import OutputFolder
from newsvendor.store.paths import StoragePath
from newsvendor.store.run_folder import RunFolder, planned_from

_INDEX = "book.json"
_LINES = "lines"
_FILE = re.compile(r"\d{5,}-[0-9a-f]{6}\.parquet")
_OUTCOME = ("received", "received_on", "status", "edit_gain")


@dataclass(frozen=True)
class OrderBook:
    root: StoragePath
    acceptances: tuple[Acceptance, ...]  # oldest first

    @classmethod
    def of(cls, folder: OutputFolder) -> OrderBook:
        """Return the folder's book, which is empty until something is accepted."""
        root = folder.root / ORDER_BOOK.name
        try:
            index: BookIndex = (root / _INDEX).read_json()
            version = index["book_version"]
            acceptances = tuple(index["acceptances"])
            is_later = version > BOOK_VERSION
        except (FileNotFoundError, NotADirectoryError):
            # The index is written before any lines, so it was lost. An empty book would order them all again.
            if any(map(_FILE.fullmatch, (root / _LINES).names())) and (root / _INDEX).size() is None:
                raise InputError(
                    f"{root / _INDEX} is missing. Restore it, or move {root} away to start a new book."
                ) from None
            return cls(root, ())
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{root / _INDEX} is damaged. Restore it, or move {root} away to start a new book."
            ) from None
        if is_later:
            raise InputError(f"{root} was written by a later release of newsvendor. Upgrade to read it.")
        return cls(root, acceptances)

    def next_id(self) -> str:
        """Return a name for the next acceptance, which no acceptance that was taken back has had."""
        return f"{len(self.acceptances) + 1:05d}-{secrets.token_hex(3)}"

    def since(self, day: date, days_before: int = 0) -> OrderBook:
        """Return the book without the acceptances that were over so many days before this one."""
        first = (day - timedelta(days_before)).isoformat()
        return OrderBook(self.root, tuple(each for each in self.acceptances if each["last_day"] >= first))

    def _read(self, kind: str, acceptance: Acceptance) -> pl.DataFrame:
        file = self.root / kind / f"{acceptance['id']}.parquet"
        try:
            return file.read_frame()
        except (FileNotFoundError, pl.exceptions.PolarsError):
            raise InputError(
                f"{file} is missing or damaged. Restore it, or move {self.root} away to start a new book."
            ) from None

    def lines(self, run: RunFolder | None = None) -> pl.DataFrame:
        """Return every accepted line, with what this run knew of its delivery. The rest of the outcome is null."""
        lines = pl.concat([pl.DataFrame(schema=LINE_COLUMNS), *(self._read(_LINES, each) for each in self.acceptances)])
        known = run.table(ORDER_BOOK.name) if run and lines.height else ORDER_BOOK.empty()
        known = known.select("acceptance", *KEY, *_OUTCOME).unique(["acceptance", *KEY])
        return lines.join(known, on=["acceptance", *KEY], how="left", nulls_equal=True, maintain_order="left")

    def table(self, run: RunFolder) -> pl.DataFrame:
        """Return `order_book` as it stands: the run's own, with the lines that were accepted or undone since."""
        is_past = pl.col("arrives_on") < planned_from(run)
        status = (
            pl.when(pl.col("quantity") == 0)
            .then(pl.lit("not_ordered"))
            .when(is_past)
            .then(pl.lit("closed"))
            .otherwise(pl.lit("open"))
        )
        lines = self.lines(run).with_columns(
            pl.col("status").fill_null(status), pl.col("received").fill_null(pl.when(~is_past).then(0.0))
        )
        return ORDER_BOOK.conform(lines.with_columns(run_id=pl.lit(run.run_id)))

    def promises(self) -> pl.DataFrame:
        """Return for each SKU and period the promise of the last acceptance that planned it."""
        found = [pl.DataFrame(schema=PROMISE_COLUMNS)]
        later = pl.DataFrame(schema=PROMISE_COLUMNS).select(*KEY, later="planned_from")
        for acceptance in sorted(self.acceptances, key=lambda each: each["planned_from"])[::-1]:
            own = self._read(PROMISES, acceptance)
            own = own if "fees" in own else own.with_columns(fees=0.0)
            is_replaced = (pl.col("period") >= pl.col("later")).fill_null(False)
            found.append(own.join(later, on=KEY, how="left", nulls_equal=True).filter(~is_replaced).drop("later"))
            later = pl.concat([later, own.select(*KEY, later="planned_from")]).unique(KEY, keep="last")
        return pl.concat(found).unique([*KEY, "period"], keep="first", maintain_order=True)

    def add(
        self, acceptance: Acceptance, lines: pl.DataFrame, promises: pl.DataFrame, still_locked: Callable[[], None]
    ) -> None:
        if not self.acceptances and (self.root / _INDEX).size() is None:
            if self.root.size() is not None or any((self.root / kind).names() for kind in (_LINES, PROMISES)):
                raise InputError(
                    f"{self.root} has no {_INDEX}, yet is not empty. Restore that file, or move it all away."
                )
            self._commit((), still_locked)
        for kind, frame in ((_LINES, lines), (PROMISES, promises)):
            (self.root / kind / f"{acceptance['id']}.parquet").write_frame(frame)
        self._commit((*self.acceptances, acceptance), still_locked)

    def undo(self, still_locked: Callable[[], None]) -> None:
        self._commit(self.acceptances[:-1], still_locked)

    def _write_index(self, acceptances: tuple[Acceptance, ...]) -> None:
        (self.root / _INDEX).write_json(
            BookIndex(product="newsvendor", book_version=BOOK_VERSION, acceptances=list(acceptances))
        )

    def _commit(self, acceptances: tuple[Acceptance, ...], still_locked: Callable[[], None]) -> None:
        still_locked()
        try:
            self._write_index(acceptances)
        except OSError:
            # A write can fail after it took effect. Repeating an undo would then take back a second acceptance.
            with suppress(OSError):
                still_locked()
                self._write_index(self.acceptances)
            raise
        listed = {f"{each['id']}.parquet" for each in acceptances}
        with suppress(OSError):  # Files that are not listed count for nothing, and the next change removes them.
            for kind in (_LINES, PROMISES):
                for name in filter(_FILE.fullmatch, set((self.root / kind).names()) - listed):
                    (self.root / kind / name).remove()
