"""Finds the Prefect server to use, or starts one on loopback that can't outlive this process."""

import os
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock
from prefect.client.orchestration import get_client
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_API_URL, PREFECT_CLIENT_MAX_RETRIES, get_current_settings, temporary_settings

from newsvendor.common.runner import log
from newsvendor.errors import InputError, RunError

_HOST = "127.0.0.1"
_USUAL_PORT = 4200
_PORT_ATTEMPTS = 20


def configured_server() -> str | None:
    return get_current_settings().api.url


def is_answering(seconds: float) -> bool:
    """Return whether the server in use answers one request within this time."""
    with (
        temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}),
        get_client(httpx_settings={"timeout": seconds}, sync_client=True) as client,
    ):
        return client.api_healthcheck() is None


def finish_recording() -> None:
    """Wait for the logs and events, which are sent in the background, while the server is still there."""
    APILogWorker.drain_all()
    EventsWorker.drain_all()


@contextmanager
def prefect_server(*, schedules: bool = False, spare_home: Path | None = None) -> Iterator[str]:
    """Yield the API's address. The embedded server is quicker to start, but only a full one fires `schedules`.

    If Prefect's own folder can't be used, a schedule keeps its database in `spare_home`, since it must last.
    """
    if url := configured_server():
        with get_client(sync_client=True) as client:
            if error := client.api_healthcheck():
                raise InputError(
                    f"Can't reach the Prefect server at {url}: {error}. "
                    "Start it, unset PREFECT_API_URL, or use --direct."
                )
        yield url
        return

    log.info("Starting a Prefect server." if schedules else "Starting Prefect's embedded server; --direct skips this.")
    with ExitStack() as stack:
        url = _start(stack, schedules, spare_home)
        for name in ("NO_PROXY", "no_proxy"):
            os.environ[name] = ",".join(filter(None, [os.environ.get(name), _HOST]))
        stack.enter_context(temporary_settings({PREFECT_API_URL: url}))
        yield url


def _start(stack: ExitStack, schedules: bool, spare_home: Path | None) -> str:
    home = get_current_settings().home
    port = stack.enter_context(_reserved_port(_USUAL_PORT if schedules else 0))
    try:
        home.mkdir(parents=True, exist_ok=True)
        # Two servers that set up a new database at once trip over each other.
        with FileLock(home / "newsvendor-start.lock"):
            return stack.enter_context(_serving(port, schedules, {}))
    except (OSError, RunError) as error:
        if not schedules:
            log.warning("Prefect could not start in %s, so a throwaway database is used. %s", home, error)
            spare = stack.enter_context(tempfile.TemporaryDirectory(prefix="newsvendor-"))
        elif spare_home:
            log.warning("Prefect could not start in %s, so its database is kept in %s. %s", home, spare_home, error)
            spare_home.mkdir(parents=True, exist_ok=True)
            spare = str(spare_home)
        else:
            raise InputError(
                f"Prefect could not start in {home}, and a schedule needs a database that lasts. "
                f"Set PREFECT_HOME to another folder that you can write to. The cause: {error}"
            ) from None
    database = f"sqlite+aiosqlite:///{Path(spare, 'prefect.db')}"
    return stack.enter_context(
        _serving(port, schedules, {"PREFECT_HOME": spare, "PREFECT_SERVER_DATABASE_CONNECTION_URL": database})
    )


@contextmanager
def _reserved_port(preferred: int) -> Iterator[int]:
    """Yield a free port that no other of our commands can choose: the preferred one, if it can be had.

    A server takes seconds to listen. The UDP port of the same number is held as a lock, which every user can see.
    """
    for wanted in (preferred, *[0] * _PORT_ATTEMPTS):
        with socket.socket(type=socket.SOCK_DGRAM) as lock:
            try:
                lock.bind((_HOST, wanted))
                port = int(lock.getsockname()[1])
                socket.create_server((_HOST, port)).close()
            except OSError:
                continue
            yield port
            return
    raise RunError(f"Prefect's server found no free port on {_HOST}. Try --direct.")


@contextmanager
def _serving(port: int, schedules: bool, environment: dict[str, str]) -> Iterator[str]:
    url = f"http://{_HOST}:{port}/api"
    if schedules:
        module = ["prefect", "server", "start"]
        environment = environment | {"PREFECT_API_URL": url}
    else:
        module = ["uvicorn", "--factory", "prefect.server.api.server:create_app", "--log-level", "error"]
        embedded = {"PREFECT_UI_ENABLED": "0", "PREFECT__SERVER_EPHEMERAL": "1", "PREFECT__SERVER_FINAL": "1"}
        environment = environment | embedded
    wrapper = str(Path(__file__).with_name("exit_with_parent.py"))
    command = [sys.executable, "-P", wrapper, *module, "--host", _HOST, "--port", str(port)]
    with tempfile.TemporaryFile() as output:
        # In a session of its own, Ctrl-C leaves it up long enough to record that the run was stopped.
        process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=os.environ | environment,
            start_new_session=True,
        )
        try:
            if not _answers(url, process):
                output.seek(0)
                cause = " ".join(output.read().decode(errors="replace").strip().splitlines()[-1:]) or "it timed out"
                raise RunError(f"Prefect's server didn't start: {cause}. Try --direct.")
            yield url
        finally:
            try:
                process.communicate(timeout=10)  # This closes its input, which stops it.
            finally:
                process.kill()
                process.wait()


def _answers(url: str, process: subprocess.Popen[bytes]) -> bool:
    deadline = time.monotonic() + get_current_settings().server.ephemeral.startup_timeout_seconds
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), direct.open(f"{url}/health", timeout=5):
            return True
        time.sleep(0.1)
    return False
