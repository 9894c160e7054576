"""Sets up .venv with the pinned versions, then does one thing in it. Needs only Python 3.11 or later.

example    run the example portfolio into out/
quick      run the tests that are not marked slow, in a minute or two; further arguments go to pytest
test       run all the tests; further arguments go to pytest
lint       run ruff, mypy and import-linter
prepare    only install what test and lint need, with uv, which is quicker than pip but ignores pip's settings
benchmark  measure speed and memory, in about ten minutes; further arguments name the benchmarks
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
UV = "uv==0.13.15"
# The tests of a file share their servers and runs, so they stay together, in the order that conftest.py gives.
PYTEST = ["-m", "pytest", "--dist", "loadfile", "--no-loadscope-reorder"]

# For each task: the extras that are installed, and what Python then runs.
TASKS = {
    "example": ([], ["-m", "newsvendor", "run", "data/example", "--out", "out"]),
    "quick": (["test"], [*PYTEST, "--numprocesses", "2", "-m", "not slow"]),
    # A third process keeps two cores busy while a test waits for its server.
    "test": (["test"], [*PYTEST, "--numprocesses", "3"]),
    "lint": (["test", "lint"], ["scripts/lint.py"]),
    "prepare": (["test", "lint"], ["-m", "newsvendor", "--version"]),
    "benchmark": (["benchmark"], ["benchmarks/run.py"]),
}


def succeeds(*words: str) -> bool:
    return subprocess.run([PYTHON, "-m", *words], cwd=ROOT, check=False).returncode == 0


def install(extras: list[str], *, with_uv: bool) -> None:
    recipe = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    marks = [ENVIRONMENT / f"installed-{part}-{hashlib.sha256(recipe).hexdigest()[:12]}" for part in ("core", *extras)]
    if all(mark.exists() for mark in marks):
        return
    print(f"Installing into {ENVIRONMENT}. The first time takes a few minutes.", file=sys.stderr, flush=True)
    if not any(ENVIRONMENT.glob("installed-*")):
        subprocess.run([sys.executable, "-m", "venv", ENVIRONMENT], check=True)
    pip = ["pip", "install", "-q", "-c", "constraints.txt", "-e", f".[{','.join(extras)}]" if extras else "."]
    if not (with_uv and succeeds("pip", "install", "-q", UV) and succeeds("uv", *pip)):
        subprocess.run([PYTHON, "-m", *pip], cwd=ROOT, check=True)
    for mark in marks:
        mark.touch()


def main() -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("newsvendor needs Python 3.11 or later.")
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit(__doc__)
    extras, arguments = TASKS[sys.argv[1]]
    try:
        install(extras, with_uv=sys.argv[1] == "prepare")
    except subprocess.CalledProcessError:
        sys.exit("The set-up failed; the lines above say why. Run this again once that is put right.")
    os.chdir(ROOT)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process that a test starts would compile its modules
    command = [str(PYTHON), *arguments, *sys.argv[2:]]
    if os.name != "nt":
        os.execv(PYTHON, command)  # so that signals reach the task itself
    return subprocess.run(command, check=False).returncode


if __name__ == "__main__":
    sys.exit(main())
