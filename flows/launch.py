"""Readies a flow for the command line: a server to report to, and perhaps a Dask cluster to run on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from prefect import Flow
from prefect.exceptions import TerminationSignal

from newsvendor.flows.server import prefect_server


@contextmanager
def launched(flow: Flow[..., dict[str, Any]], dask: str | None) -> Iterator[Callable[..., dict[str, Any]]]:
    if dask:
        from newsvendor.flows.cluster import dask_runner

        flow = flow.with_options(task_runner=dask_runner(dask))
    with prefect_server():
        try:
            yield flow
        except TerminationSignal:
            raise KeyboardInterrupt from None
