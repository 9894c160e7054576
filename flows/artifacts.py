"""What a flow run shows in Prefect: its summary, its totals and its rejections by cause."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from prefect.artifacts import create_markdown_artifact, create_table_artifact

from newsvendor.runner import log
from newsvendor.schemas.manifest import Manifest


@contextmanager
def _optional() -> Iterator[None]:
    """The run's outcome stands, whatever became of the server."""
    try:
        yield
    except Exception as error:
        log.warning("The summary could not be attached to Prefect: %s", error)


def attach_text(prefix: str, text: str) -> None:
    # In a fence longer than any in the text, a SKU's name can't become markup.
    fence = "`" * max([3, *(len(ticks) + 1 for ticks in re.findall("`+", text))])
    with _optional():
        create_markdown_artifact(f"{fence}text\n{text}\n{fence}", key=f"{prefix}-summary")


def attach_tables(prefix: str, manifest: Manifest) -> None:
    if manifest["kind"] == "run":
        counts = {name: manifest[name] for name in ("rows_in", "rows_solved", "rows_rejected", "rows_ordered")}
        totals = [{"total": name, "value": value} for name, value in {**counts, **manifest["totals"]}.items()]
    else:
        totals = [{"method": method, **figures} for method, figures in manifest["totals"].items()]
    causes = [{"cause": rule, "rows": count} for rule, count in manifest["rejected_by_rule"].items()]
    with _optional():
        create_table_artifact(totals, key=f"{prefix}-totals", description="Totals")
        create_table_artifact(causes, key=f"{prefix}-rejections", description="Rejected rows, by cause")
