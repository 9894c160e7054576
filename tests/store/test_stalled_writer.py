"""A writer that stalls past its lease in a bucket never erases what the next one has written."""

from contextlib import nullcontext
from dataclasses import replace

import polars as pl
import pytest

from newsvendor.errors import RunError
from newsvendor.orders.book import LINES, OrderBook, new_id
from newsvendor.store.output_folder import OutputFolder, new_run_id
from support.s3_answers import answer, apply, refusal


def held():
    """Pass the check of the lock, as a writer does just before it stalls."""


@pytest.fixture
def folder(endpoint, tmp_path):
    return OutputFolder.at(f"s3://shop/{tmp_path.name}")


@pytest.fixture
def at_write(intercept):
    """Gives the next write of a file to a function, which may answer in the service's place."""

    def arm(name, action):
        waiting = [action]
        intercept(
            lambda call, sent: (
                waiting.pop()(sent) if waiting and call == "PutObject" and sent.url.endswith(name) else None
            )
        )

    return arm


def accept(folder, run_id, book=None):
    book, name = book or OrderBook.of(folder), new_id("00001")
    changed = replace(book, acceptances=(*book.acceptances, {"id": name, "run_id": run_id}))
    book.change_to(changed, held, {(LINES, name): pl.DataFrame({"sku": [run_id]})})


def accepted(folder):
    book = OrderBook.of(folder)
    return [book.read(LINES, each["id"]).item() for each in book.acceptances]


@pytest.mark.parametrize("earlier", [[], ["first"]])
def test_a_stalled_write_of_the_book_is_refused(folder, at_write, earlier):
    for run_id in earlier:
        accept(folder, run_id)
    book = OrderBook.of(folder)
    at_write("book.json", lambda _: accept(folder, "other"))
    for _ in ("overtaken on its way", "overtaken before it starts"):
        with pytest.raises(RunError, match="Another command changed"):
            accept(folder, "stalled", book)
        assert accepted(folder) == [*earlier, "other"]


@pytest.mark.parametrize("fails", [False, True])
def test_neither_tidying_nor_restoring_erases_the_next_change(folder, at_write, fails):
    def answered_late(request):
        apply(request)
        accept(folder, "other")
        return refusal(request, 403, "AccessDenied") if fails else answer(request, 200, "")

    accept(folder, "first")
    at_write("book.json", answered_late)
    with pytest.raises(OSError, match="may have been stored") if fails else nullcontext():
        accept(folder, "stalled")
    assert accepted(folder) == ["first", "stalled", "other"]


def test_a_write_that_is_applied_and_sent_again_counts_once(folder, at_write):
    accept(folder, "first")
    at_write("book.json", lambda sent: apply(sent) or refusal(sent, 412, "PreconditionFailed"))
    accept(folder, "second")
    assert accepted(folder) == ["first", "second"]


@pytest.mark.parametrize("is_first", [True, False])
def test_a_stalled_write_of_the_pointer_is_refused(folder, at_write, is_first):
    earlier, stalled, other = (new_run_id() for _ in range(3))
    if not is_first:
        folder.point_at(earlier, (), held)
    at_write("latest.json", lambda _: folder.point_at(other, (), held))
    with pytest.raises(RunError, match="Another command changed"):
        folder.point_at(stalled, (), held)
    assert folder.latest_id() == other
