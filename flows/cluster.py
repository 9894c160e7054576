"""Checks a Dask cluster before any work is sent to it."""

import ipaddress
import logging
import re
from contextlib import suppress
from functools import partial
from importlib import metadata
from typing import Any

from newsvendor.errors import InputError
from newsvendor.flows.server import configured_server
from newsvendor.version import VERSION

try:
    import distributed
    from prefect_dask.task_runners import DaskTaskRunner
except ImportError:
    raise InputError(
        '--dask needs prefect-dask. Install the dask extra: pip install ".[dask]" in a checkout.'
    ) from None

_SECONDS_TO_CONNECT = 5
_SECONDS_FOR_A_WORKER = 60


def _is_loopback(address: str) -> bool:
    host = re.sub(r"^\w+://|:\d+$", "", address).strip("[]")
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _ready_worker() -> None:
    """Turn Prefect's telemetry off on a worker before a task makes it import Prefect."""
    import newsvendor.flows  # noqa: F401


def dask_runner(address: str) -> Any:
    logging.getLogger("distributed").setLevel(logging.ERROR)
    if not _is_loopback(address) and not configured_server():
        raise InputError(
            f"Workers of {address} can't reach an embedded Prefect server. Set PREFECT_API_URL to one that they can."
        )
    try:
        client: Any = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(
            f"Can't reach the Dask scheduler at {address}: {error}. Check the address and that it runs."
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except TimeoutError:
            raise InputError(
                f"The Dask scheduler at {address} has no workers. Start one: dask worker {address}"
            ) from None
        for worker, version in client.run(partial(metadata.version, "newsvendor"), on_error="return").items():
            if version != VERSION:
                raise InputError(f"The Dask worker {worker} doesn't have newsvendor {VERSION}. Install it there.")
        client.run(_ready_worker)
    return DaskTaskRunner(address=address)
