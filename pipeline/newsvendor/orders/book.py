"""The order book in an output folder: what was sent, what was promised with it, and what has changed since.

Its files never change. They count only once `book.json` lists them, so replacing that one file makes or undoes a
change whole. Write only under the folder's lock. A bucket's lock can expire, so `book.json` is also replaced only if
it still holds the book that was read.
"""

from __future__ import annotations

import json
import re
import secrets
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from newsvendor.errors import InputError, RunError
from newsvendor.schemas.book import (
    AMENDED_COLUMNS,
    BOOK_VERSION,
    LINE_COLUMNS,
    LINE_ID,
    PROMISE_COLUMNS,
    PROMISES,
    Acceptance,
    Amendment,
    BookIndex,
    Seen,
)
from newsvendor.schemas.outputs import ORDER_BOOK
from newsvendor.schemas.table import KEY, with_sku_key
from newsvendor.store.output_folder import OutputFolder
from newsvendor.store.paths import StoragePath, as_json, overtaken
from newsvendor.store.run_folder import RunFolder, planned_from

LINES = "lines"
AMENDMENTS = "amendments"
SEEN = "seen"
_FOLDERS = (LINES, PROMISES, AMENDMENTS, SEEN)
_INDEX = "book.json"
_FILE = re.compile(r"[a-z_0-9-]*\d\d-[0-9a-f]{6}\.parquet")

# The status of a line whose quantity is 0.
UNSENT_STATUS = (
    pl.when(pl.col("suggested_quantity").gt(0) & pl.col("accepted_quantity").eq(0))
    .then(pl.lit("not_ordered"))
    .otherwise(pl.lit("cancelled"))
)


def new_id(prefix: str) -> str:
    """Return a name for a file of the book, which no file that was taken back has had."""
    return f"{prefix}-{secrets.token_hex(3)}"


@dataclass(frozen=True)
class OrderBook:
    root: StoragePath
    acceptances: tuple[Acceptance, ...] = ()  # oldest first
    amendments: tuple[Amendment, ...] = ()  # oldest first
    taken_back: tuple[str, ...] = ()  # the runs whose acceptance was undone
    seen: Seen = field(default_factory=lambda: Seen(files={}, tracked_until=None, untracked=[]))

    @classmethod
    def of(cls, folder: OutputFolder) -> OrderBook:
        """Return the folder's book, which is empty until something is written to it."""
        empty = cls(folder.root / ORDER_BOOK.name)
        file = empty.root / _INDEX
        try:
            return empty._listed_in(file.read())
        except (FileNotFoundError, NotADirectoryError):
            # The index is written before any other file, so it was lost. An empty book would order everything again.
            has_files = any(_FILE.fullmatch(name) for kind in (LINES, SEEN) for name in (empty.root / kind).names())
            if has_files and file.size() is None:
                raise empty._lost(file, "missing") from None
            return empty

    def _listed_in(self, content: bytes) -> OrderBook:
        """Return the book that this content of `book.json` describes."""
        try:
            index: BookIndex = json.loads(content)
            if index["book_version"] > BOOK_VERSION:
                raise InputError(f"{self.root} was written by a later release of newsvendor. Upgrade to read it.")
            lists = index["acceptances"], index.get("amendments", []), index.get("taken_back", [])
            seen = index.get("seen", OrderBook(self.root).seen)
            return OrderBook(self.root, tuple(lists[0]), tuple(lists[1]), tuple(lists[2]), seen)
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise self._lost(self.root / _INDEX, "damaged") from None

    def _lost(self, file: StoragePath, state: str) -> InputError:
        return InputError(f"{file} is {state}. Restore it, or move {self.root} away to start a new book.")

    @property
    def has_lines(self) -> bool:
        return bool(self.acceptances or self.amendments)

    def accepted_lines(self, wanted: Callable[[Acceptance], bool]) -> pl.DataFrame:
        """Return the `lines` of the acceptances that are wanted."""
        acceptances = tuple(filter(wanted, self.acceptances))
        ids = [each["id"] for each in acceptances]
        amendments = tuple(each for each in self.amendments if set(ids).intersection(each["acceptances"]))
        return OrderBook(self.root, acceptances, amendments).lines().filter(pl.col("acceptance").is_in(ids))

    def since(self, day: date) -> OrderBook:
        """Return a view for reading, without the lines that were over before this day."""
        recent = [each for each in self.amendments if each["last_day"] >= str(day)]
        ids = {each["id"] for each in self.acceptances if each["last_day"] >= str(day)}
        ids.update(*([each["id"], *each["acceptances"]] for each in recent))
        return OrderBook(
            self.root,
            tuple(each for each in self.acceptances if each["id"] in ids),
            tuple(each for each in self.amendments if ids.intersection([each["id"], *each["acceptances"]])),
        )

    def read(self, kind: str, name: str) -> pl.DataFrame:
        """Return one of the book's files, from the folder of this kind."""
        file = self.root / kind / f"{name}.parquet"
        try:
            return file.read_frame()
        except (FileNotFoundError, pl.exceptions.PolarsError):
            raise self._lost(file, "missing or damaged") from None

    def _owners(self) -> list[str]:
        """Return the ids under which this book's lines were first stored."""
        return [each["id"] for each in (*self.acceptances, *self.amendments)]

    def lines(self) -> pl.DataFrame:
        """Return every line as it now stands, with AMENDED_COLUMNS."""
        accepted = pl.concat(
            [pl.DataFrame(schema=LINE_COLUMNS), *(self.read(LINES, each["id"]) for each in self.acceptances)],
            how="diagonal",
        )
        accepted = accepted.with_columns(
            accepted_quantity="quantity",
            first_due="arrives_on",
            is_due_given=True,
            came_before=0.0,
            assumed_before=0.0,
            awaited_before=0.0,
        )
        if not self.amendments:
            return accepted
        amended = pl.concat((self.read(AMENDMENTS, each["id"]) for each in self.amendments), how="diagonal")
        lines = pl.concat([accepted, amended.filter(pl.col("acceptance").is_in(self._owners()))], how="diagonal")
        # An older amendment doesn't say whether an order that it added came with a day.
        lines = lines.with_columns(pl.col("is_due_given").fill_null(~pl.col("order_number").str.starts_with("ADD-")))
        return lines.group_by(LINE_ID, maintain_order=True).last().select(*AMENDED_COLUMNS)

    def table(self, run: RunFolder) -> pl.DataFrame:
        """Return `order_book` as it stands: the run's own, with whatever was accepted, amended or undone since."""
        lines = self.lines()
        known = run.table(ORDER_BOOK.name) if lines.height else ORDER_BOOK.empty()
        known = known.select(
            *LINE_ID, "received", "received_on", "status", "edit_gain", then="quantity", due="arrives_on"
        )
        lines = lines.join(known.unique(LINE_ID), on=LINE_ID, how="left", nulls_equal=True, maintain_order="left")
        is_changed = (pl.col("then") != pl.col("quantity")) | (pl.col("due") != pl.col("arrives_on"))
        is_old = pl.col("status").is_null() & (pl.col("arrives_on") < planned_from(run))
        status = (
            pl.when(pl.col("quantity") == 0)
            .then(UNSENT_STATUS)
            .when(is_old)
            .then(pl.lit("closed"))
            .when(is_changed & (pl.col("quantity") <= pl.col("came_before")))
            .then(pl.lit("received"))
            .when(is_changed | pl.col("status").is_null())
            .then(pl.lit("open"))
            .otherwise("status")
        )
        received = pl.when(is_changed).then("came_before").when(~is_old).then(pl.col("received").fill_null(0))
        lines = lines.with_columns(status=status, received=received, run_id=pl.lit(run.run_id))
        return with_sku_key(ORDER_BOOK.conform(lines))

    def promises_of(self, acceptance: Acceptance) -> pl.DataFrame:
        """Return one acceptance's promises as they were made, with its id as `acceptance`."""
        own = pl.concat([pl.DataFrame(schema=PROMISE_COLUMNS), self.read(PROMISES, acceptance["id"])], how="diagonal")
        return own.with_columns(pl.col("fees").fill_null(0), acceptance=pl.lit(acceptance["id"]))

    def amended(self, promises: pl.DataFrame) -> pl.DataFrame:
        """Return these promises, with any that an amendment has revised in their place."""
        if not self.amendments:
            return promises
        names = ["acceptance", *KEY, "period"]
        revised = pl.concat((self.read(PROMISES, each["id"]) for each in self.amendments), how="diagonal")
        both = pl.concat(
            [promises, revised.join(promises, on=names, how="semi", nulls_equal=True, maintain_order="left")],
            how="diagonal",
        )
        return both.group_by(names, maintain_order=True).last().select(promises.columns)

    def promises(self) -> pl.DataFrame:
        """Return for each SKU and period the promise of the last acceptance that planned it."""
        found = [pl.DataFrame(schema=PROMISE_COLUMNS | {"acceptance": pl.String()})]
        later = found[0].select(*KEY, later="planned_from")
        for acceptance in sorted(self.acceptances, key=lambda each: each["planned_from"])[::-1]:
            own = self.promises_of(acceptance)
            is_replaced = (pl.col("period") >= pl.col("later")).fill_null(False)
            found.append(own.join(later, on=KEY, how="left", nulls_equal=True).filter(~is_replaced).drop("later"))
            later = pl.concat([later, own.select(*KEY, later="planned_from")]).unique(KEY, keep="last")
        return self.amended(pl.concat(found).unique([*KEY, "period"], keep="first", maintain_order=True))

    def change_to(
        self,
        changed: OrderBook,
        still_locked: Callable[[], None],
        files: Mapping[tuple[str, str], pl.DataFrame] | None = None,
    ) -> None:
        """Replace the stored book, which must be this one. `files` are the new ones, by folder and name."""
        index, content = self.root / _INDEX, changed._index()
        found = index.tagged()
        if files and found is None:
            if self.root.size() is not None or any((self.root / kind).names() for kind in _FOLDERS):
                raise InputError(
                    f"{self.root} has no {_INDEX}, yet is not empty. Restore that file, or move it all away."
                )
            still_locked()
            index.swap(None, self._index())
            found = index.tagged()
        if found and found[0] == content:  # An earlier try took effect.
            return
        if (self._listed_in(found[0]) if found else OrderBook(self.root)) != self:
            raise overtaken(index)
        for (kind, name), frame in (files or {}).items():
            (self.root / kind / f"{name}.parquet").write_frame(frame)
        unlisted = changed._unlisted()  # After the change, a listing could include the files of the next writer.
        still_locked()
        try:
            index.swap(found, content)
        except OSError as error:
            self._restore(found, content, still_locked, error)
            raise
        with suppress(OSError):  # The next change removes them.
            for file in unlisted:
                file.remove()

    def _restore(
        self, before: tuple[bytes, str] | None, written: bytes, still_locked: Callable[[], None], error: OSError
    ) -> None:
        """Take back a write that failed after it took effect. Repeating an undo would else undo a second change."""
        index = self.root / _INDEX
        with suppress(OSError, RunError):
            if (found := index.tagged()) == before:
                return
            if found and found[0] == written:
                still_locked()
                index.swap(found, self._index())
                return
        cause = f"{error.strerror} (the change may have been stored, so look at the order book first)"
        raise OSError(error.errno, cause, str(index)) from None

    def _index(self) -> bytes:
        index = BookIndex(
            product="newsvendor",
            book_version=BOOK_VERSION,
            acceptances=list(self.acceptances),
            amendments=list(self.amendments),
            taken_back=list(self.taken_back),
            seen=self.seen,
        )
        return as_json(index)

    def _unlisted(self) -> list[StoragePath]:
        """Return the files that count for nothing, or none if they can't be listed."""
        seen = (name for by_month in self.seen["files"].values() for name in by_month.values())
        listed = {f"{name}.parquet" for name in (*self._owners(), *seen)}
        with suppress(OSError):
            return [
                self.root / kind / name
                for kind in _FOLDERS
                for name in filter(_FILE.fullmatch, set((self.root / kind).names()) - listed)
            ]
        return []
