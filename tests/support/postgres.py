"""A PostgreSQL server of its own on loopback, for the tests and the benchmark."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

PASSWORD = "op3n s@same/%"  # It has characters that an address must encode.
_NO_FLUSHING = "-c fsync=off -c synchronous_commit=off"


def postgres_tools():
    """Return the folder of PostgreSQL's programs, or None. Debian keeps them off the PATH."""
    found = shutil.which("pg_ctl") or max(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"), default=None)
    return found and Path(found).resolve().parent


@contextmanager
def postgres_server():
    """Gives the address of an empty database, with its password."""
    user = "postgres" if os.geteuid() == 0 else None  # The server refuses to run as root.
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory(prefix="postgres-") as folder:

        def call(program, *words):
            command = [postgres_tools() / program, "--pgdata", "data", *words]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        Path(folder, "password").write_text(PASSWORD)
        if user:
            shutil.chown(folder, user)
        call(
            "initdb",
            "--username=buyer",
            "--pwfile=password",
            "--auth=scram-sha-256",
            "--encoding=UTF8",
            "--no-locale",
            "--no-sync",
        )
        call("pg_ctl", "start", "--log=log", f"--options=-h 127.0.0.1 -p {port} -k '' {_NO_FLUSHING}")
        try:
            yield f"postgresql://buyer:{quote(PASSWORD, safe='')}@127.0.0.1:{port}/postgres"
        finally:
            call("pg_ctl", "stop", "--mode=immediate")


def load(database, **tables):
    """Store each polars frame as a table, in place of any of that name."""
    from adbc_driver_postgresql import dbapi

    with dbapi.connect(database, autocommit=True) as connection, connection.cursor() as cursor:
        for name, table in tables.items():
            cursor.adbc_ingest(name, table.to_arrow(), mode="replace")
