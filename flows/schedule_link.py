"""Ties the runs of a schedule to its process, so that they end with it and only one of them works at a time.

The tie is a connection on loopback, which ends with either process. A lock file could be cleared away while the
schedule runs, and a slot of Prefect's concurrency limit can stay taken for good.
"""

import os
import secrets
import socket
import socketserver
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

LINK = "NEWSVENDOR_SCHEDULE_LINK"  # It holds the schedule's port and a password, for the runs that it starts.
_HOST = "127.0.0.1"
_WATCH, _TURN = b"watch", b"turn"
_YES = b"y"
_SECONDS_TO_HAND_OVER = 1  # A run that has just ended may not have been seen to.


class _Schedule(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self) -> None:
        super().__init__((_HOST, 0), _Run)
        self.password = secrets.token_hex(16)
        self.turn = threading.Lock()


class _Run(socketserver.StreamRequestHandler):
    server: _Schedule

    def handle(self) -> None:
        with suppress(OSError):
            password, _, wish = self.rfile.readline(100).strip().partition(b" ")
            if not secrets.compare_digest(password, self.server.password.encode()):
                return
            if wish == _WATCH:
                self._grant()
            elif self.server.turn.acquire(timeout=_SECONDS_TO_HAND_OVER):
                try:
                    self._grant()
                finally:
                    self.server.turn.release()

    def _grant(self) -> None:
        """Say yes, and return when the run hangs up."""
        self.wfile.write(_YES)
        self.rfile.read(1)


@contextmanager
def serving_runs() -> Iterator[None]:
    """Answer the runs that this process starts."""
    with _Schedule() as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        os.environ[LINK] = f"{server.server_address[1]} {server.password}"
        try:
            yield
        finally:
            del os.environ[LINK]
            server.shutdown()


@contextmanager
def _asking(wish: bytes) -> Iterator[socket.socket | None]:
    """Yield the connection to the schedule, or None if it refuses."""
    port, password = os.environ[LINK].split()
    with socket.create_connection((_HOST, int(port))) as link:
        link.sendall(b"%s %s\n" % (password.encode(), wish))
        yield link if link.recv(1) == _YES else None


@contextmanager
def taking_turn() -> Iterator[bool]:
    """Yield whether this run may work, which it may not while another run of its schedule does."""
    if LINK not in os.environ:  # The output folder's lock still keeps such runs apart.
        yield True
        return
    with _asking(_TURN) as link:
        yield link is not None


def exit_with_schedule() -> None:
    """Wait until this run's schedule has ended, and then end the process."""
    with suppress(OSError), _asking(_WATCH) as link:
        if link:
            link.recv(1)
    try:
        message = "This run stops, because its schedule has ended. Start that again, and its next run resumes the work."
        print(f"newsvendor: {message}", file=sys.stderr, flush=True)
    finally:
        os._exit(1)
