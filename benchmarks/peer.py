"""Keeps statsforecast in an environment of its own, since our pinned versions allow only a much slower release.

Run this file to make that environment ahead of the benchmark.
"""

import os
import subprocess
import sys
import venv
from functools import cache
from pathlib import Path

OLDEST = (2, 1, 1)  # Release 2.0.1 spends most of its time compiling itself.
_ENVIRONMENT = Path(__file__).resolve().parents[1] / ".venv" / "peer"
_PYTHON = _ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
_VERSION = "from importlib.metadata import version; print(version('statsforecast'))"


def _output(*words: str | Path) -> str:
    return subprocess.run([_PYTHON, "-I", *words], check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


@cache
def peer_version() -> str:
    """Make the environment if there is none, and return its release of statsforecast. An old one is refused."""
    oldest = ".".join(map(str, OLDEST))
    installed = _ENVIRONMENT / "installed"
    if not installed.exists():
        print(f"Installing statsforecast into {_ENVIRONMENT}.", file=sys.stderr, flush=True)
        venv.create(_ENVIRONMENT, clear=True, symlinks=os.name != "nt", with_pip=True)
        _output("-m", "pip", "install", "-q", f"statsforecast>={oldest}", "polars", "pyarrow")
        installed.touch()
    version = _output("-c", _VERSION)
    if tuple(int(each) for each in version.split(".")[:3] if each.isdigit()) < OLDEST:
        sys.exit(f"{_ENVIRONMENT} has statsforecast {version}, which is older than {oldest}. Delete that folder.")
    return version


def run_peer(*arguments: str | Path) -> str:
    """Return what peer_forecast.py prints."""
    peer_version()
    return _output(Path(__file__).with_name("peer_forecast.py"), *arguments)


if __name__ == "__main__":
    print(f"statsforecast {peer_version()}")
