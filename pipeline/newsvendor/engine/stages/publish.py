"""Locks the output folder for a run or a backtest, and decides whether its result may be published."""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

from newsvendor.common.clock import timestamp
from newsvendor.common.runner import AUDIT, PUBLISH, Runner, is_out_of_room, with_retries
from newsvendor.engine.stages.manifest import Heading
from newsvendor.engine.stages.open_files import FileInput
from newsvendor.errors import BlockedError, InputError, RunError, TooManyRejectedError
from newsvendor.inputs.settings.sections import RunSettings
from newsvendor.orders.book import OrderBook
from newsvendor.orders.runs import write_runs_table
from newsvendor.orders.seen import SeenLines
from newsvendor.schemas.manifest import Manifest
from newsvendor.store import parts, publishing
from newsvendor.store.output_folder import OutputFolder
from newsvendor.store.publishing import Staging
from newsvendor.store.run_folder import MANIFEST, REPORT, RunFolder
from newsvendor.version import VERSION

_ALWAYS_TOLERATED = 10  # So many rejected rows never block a run.
_REMEDIES_SHOWN = 3


def too_many_rejected(rows_in: int, rejected: int, settings: RunSettings) -> bool:
    return rejected == rows_in or (rejected > _ALWAYS_TOLERATED and rejected / rows_in > settings.max_rejected)


def _first_remedies(blocked: RunFolder) -> list[str]:
    """Return the message of one rejected row for each of the first few causes."""
    parts = (blocked.part("rejected", name) for name in blocked.parts("rejected"))
    rows = next(part for part in parts if part.height).unique("rules", keep="first", maintain_order=True)
    return [
        f"{table} row {row}{f', {sku}' if sku else ''}: {message}"
        for table, row, sku, message in rows.select("table", "row", "sku", "message").head(_REMEDIES_SHOWN).iter_rows()
    ]


def require_kind(folder: OutputFolder, kind: str) -> None:
    """Refuse a folder that mixes runs and backtests, since one would replace the other's `latest`."""
    latest = folder.latest()
    for run in [latest] if latest else folder.published(folder.latest_id())[-1:]:
        if run.manifest["kind"] != kind:
            held = "backtests" if kind == "run" else "nightly runs"
            raise InputError(f"{folder.root} holds {held}, whose latest a {kind} would replace. Name another --out.")


@dataclass(frozen=True)
class PendingRun:
    heading: Heading
    run_input: FileInput
    staging: Staging
    previous: RunFolder | None
    book: OrderBook
    still_locked: Callable[[], None]

    def conclude(
        self, runner: Runner, manifest: Manifest, report: Callable[[], str], seen: SeenLines | None = None
    ) -> RunFolder:
        """Audit and publish the staged run, or raise BlockedError for too many rejected rows or a failed check.

        The deliveries that the run has `seen` are kept either way, since the next file may not repeat them.
        """
        run = self.staging.run
        settings = self.run_input.settings
        manifest["input_path"] = None if self.run_input.copy or not self.run_input.path else str(self.run_input.path)
        rows_in = manifest["rows_in"]
        rejected = manifest["rows_rejected"]
        if manifest["rows_solved"] + rejected != rows_in:
            raise RunError(f"Of {rows_in:,} rows, some are neither solved nor rejected. Please report this fault.")
        self.run_input.require_unchanged()
        if seen:
            with_retries(partial(seen.save, self.still_locked))
        # A backtest has nothing to test in a SKU that never sold, which is no fault of the input.
        excused = manifest["rejected_by_rule"].get("no_history", 0) * (manifest["kind"] == "backtest")
        warnings = [f"Warning: {notice}" for notice in manifest["warnings"]]
        if rejected == rows_in or too_many_rejected(rows_in, rejected - excused, settings.run):
            kept = publishing.block(self.staging, manifest)
            causes = ", ".join(f"{rule} ({count:,})" for rule, count in list(manifest["rejected_by_rule"].items())[:3])
            limit = f", above max_rejected of {settings.run.max_rejected:.4g}" if rejected < rows_in else ""
            raise TooManyRejectedError(
                f"{rejected:,} of {rows_in:,} rows were rejected{limit}, so nothing was published. "
                f"Commonest causes: {causes}. The rejected rows, with remedies, are in {kept / 'rejected'}.",
                dict(manifest),
                [*_first_remedies(RunFolder(kept, manifest)), *warnings],
            )

        if manifest["failed_checks"] and settings.checks.block and not manifest["forced"]:
            publishing.block(self.staging, manifest)
            raise BlockedError(
                "The run failed its checks, so nothing was published. If it is right, run it again with --force.",
                dict(manifest),
                [*(f"Failed check: {check}" for check in manifest["failed_checks"]), *warnings],
            )

        def audit() -> None:
            parts.audit(run, {table: facts["parts"] for table, facts in manifest["tables"].items()})
            (run / REPORT).write(report().encode())
            (run / MANIFEST).write_json(manifest)

        runner.step(AUDIT, audit)
        self.run_input.require_unchanged()
        published = runner.step(PUBLISH, partial(publishing.publish, self.staging, self.still_locked))
        with suppress(KeyboardInterrupt):  # The run is published, and the next one finishes tidying.
            publishing.tidy_up(self.staging, settings.run.keep_runs)
            write_runs_table(self.staging.folder)
        return published


@contextmanager
def pending_run(kind: str, run_input: FileInput, out: str, *details: object) -> Iterator[PendingRun]:
    """Lock the output folder and stage a run. `details` are whatever else shapes its tables."""
    folder = OutputFolder.at(out)
    started_at = timestamp()
    with folder.root.locked() as still_locked:
        require_kind(folder, kind)
        previous = folder.latest()
        book = OrderBook.of(folder)
        settings = run_input.settings.model_dump(mode="json", exclude={"run": {"max_rejected", "keep_runs", "workers"}})
        today = str(run_input.settings.today())
        work = [VERSION, kind, run_input.fingerprints, settings, today, details, book.acceptances, book.amendments]
        identity = hashlib.sha256(json.dumps([*work, previous and previous.run_id]).encode()).hexdigest()
        try:
            staging = publishing.begin(folder, identity, run_input.settings.run.keep_runs)
        except OSError as error:
            _free_room(folder, error)
            raise
        try:
            previous_id = previous.run_id if previous else None
            heading = Heading(
                staging.run_id,
                run_input.location,
                previous_id,
                run_input.fingerprints,
                started_at,
                [each["id"] for each in book.amendments],
            )
            yield PendingRun(heading, run_input, staging, previous, book, still_locked)
        except InputError:
            publishing.abandon(staging)  # The same input would fail again.
            run_input.require_unchanged()  # A file that was still being written is the likelier cause.
            raise
        except OSError as error:
            _free_room(folder, error)
            raise


def _free_room(folder: OutputFolder, error: OSError) -> None:
    """If the disk is full, delete unfinished runs, whose checkpoints are worth less than the room, and raise."""
    if is_out_of_room(error):
        with suppress(OSError):
            publishing.clear_attempts(folder)
        cause = f"{error.strerror} (free some, or lower keep_runs)"
        raise OSError(error.errno, cause, error.filename or str(folder.root)) from None
