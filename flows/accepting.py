"""Accepts the orders of unattended runs, so that none stays published and unknown to the next."""

from contextlib import suppress
from functools import partial

from newsvendor.common.runner import ACCEPT, Runner, log, with_retries
from newsvendor.errors import InputError, RunError
from newsvendor.orders.accept import Accepted, accept_orders
from newsvendor.orders.book import OrderBook
from newsvendor.store.output_folder import OutputFolder
from newsvendor.store.run_folder import RunFolder


class NotAcceptedError(RunError):
    """A run is published, but accepting its orders failed."""


def _accept(runner: Runner, out: str, run: RunFolder) -> Accepted:
    # This is safe to repeat, since what is already in the book is left alone.
    return runner.step(ACCEPT, partial(accept_orders, out, run_id=run.run_id))


def _is_owed(folder: OutputFolder, run: RunFolder) -> bool:
    """Return whether the run was to be accepted, and the book has no trace of that."""
    if not run.manifest.get("to_accept"):
        return False
    book = OrderBook.of(folder)
    return run.run_id not in {*book.taken_back, *(each["run_id"] for each in book.acceptances)}


def accept_published(runner: Runner, out: str, run: RunFolder) -> None:
    """Accept the run that was just published, or raise an error that says how things stand."""
    if not run.manifest.get("to_accept"):
        log.warning("The orders were not accepted, because the run failed a check. Look them over, and accept them.")
        return
    try:
        for notice in _accept(runner, out, run).notices:
            log.warning("%s", notice)
    except Exception as error:
        state = "may not have been"
        remedy = f"Put that right and run `newsvendor accept {out}`, or the next run that accepts will do so first."
        with suppress(Exception):  # The storage may still be down.
            folder = OutputFolder.at(out)
            if not _is_owed(folder, run):
                log.warning("The orders were accepted, in spite of an error: %s", error)
                return
            state = "were not"
            if folder.latest_id() != run.run_id:
                remedy = "It is no longer the published run, so don't send its orders."
            elif isinstance(error, InputError):
                remedy = "Don't send them until they are accepted."
        raise NotAcceptedError(
            f"Run {run.run_id} was published, but its orders {state} accepted: {str(error).rstrip('.')}. {remedy}"
        ) from error


def accept_owed(runner: Runner, out: str) -> None:
    """Accept the published run if a failure or a stop kept it from that. Tonight's would else order it all again."""

    def owed() -> RunFolder | None:
        folder = OutputFolder.at(out)
        run = folder.latest()
        return run if run and _is_owed(folder, run) else None

    if not (run := with_retries(owed)):
        return
    try:
        if _accept(runner, out, run).lines.height:
            log.warning("Run %s was published but not accepted, so it has been accepted first.", run.run_id)
    except InputError as error:  # It is out of date, which only a new run can put right.
        log.warning("Run %s can't be accepted, so this run doesn't count on its orders: %s", run.run_id, error)
    except (OSError, RunError) as error:
        raise RunError(
            f"The orders of run {run.run_id} still can't be accepted, and a new run would order them again: "
            f"{str(error).rstrip('.')}. Put that right and run again."
        ) from error
