"""Runs a command, and turns what goes wrong into one message and an exit code. `init` is light enough to be here."""

import importlib
import io
import os
import shlex
import signal
import sys
import traceback
from argparse import Namespace
from collections.abc import Callable, Sequence
from importlib import resources
from pathlib import Path
from types import FrameType

from newsvendor.cli.parser import parser
from newsvendor.common.process_tuning import tune_process
from newsvendor.common.wording import printable
from newsvendor.errors import BlockedError, InputError, RunError

# A command's module is loaded only when the command is run.
_MODULES = {
    "init": "main",
    "export": "export",
    **dict.fromkeys(("accept", "amend", "score"), "book"),
    **dict.fromkeys(("run", "backtest", "schedule", "validate"), "solving"),
    **dict.fromkeys(("runs", "rollback", "explain"), "published"),
}


def _fail(message: object, code: int, *advice: str) -> int:
    print(*map(printable, advice), f"newsvendor: {printable(str(message))}", sep="\n", file=sys.stderr)
    return code


def discard_output() -> None:
    """Drop what standard output has not taken, or Python would fail on it again at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:  # This is the command itself, and not a call from a program.
        tune_process()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A SKU's name may be outside the terminal's alphabet.

    def stop(number: int, _frame: FrameType | None) -> None:
        raise KeyboardInterrupt(number)  # It gets the same clean-up as Ctrl-C.

    def command() -> int:
        options = parser().parse_args(arguments)
        module = importlib.import_module(f"newsvendor.cli.{_MODULES[options.command]}")
        return int(getattr(module, f"{options.command}_command")(options))

    before = signal.signal(signal.SIGTERM, stop)
    try:
        return exit_code(command)
    finally:
        signal.signal(signal.SIGTERM, before)


def exit_code(command: Callable[[], int]) -> int:
    """Run the command and return its exit code. If it fails, print what went wrong."""
    try:
        code = command()
        sys.stdout.flush()
        return code
    except InputError as error:
        return _fail(error, 2)
    except BlockedError as error:
        return _fail(error, 3, *error.advice)
    except KeyboardInterrupt as stop:
        return _fail("Stopped.", 128 + (signal.SIGTERM if signal.SIGTERM in stop.args else signal.SIGINT))
    except BrokenPipeError:
        discard_output()  # The reader, such as `head`, has stopped.
        return 141
    except RunError as error:
        return _fail(error, 1)
    except OSError as error:
        return _fail(f"{error}. Put that right and try again.", 1)
    except Exception as error:
        traceback.print_exc()
        return _fail(f"Unexpected failure: {error!r}. Please report it with the lines above.", 1)


def init_command(options: Namespace) -> int:
    name = "minimal" if options.minimal else "season" if options.season else "example"
    source = resources.files("newsvendor.data") / name
    folder = Path(options.folder)
    files = list(source.iterdir())
    # Files are compared by stem, so that the example is never mixed with a user's own skus.csv.
    stems = {file.name.partition(".")[0] for file in files}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for entry in sorted(folder.iterdir()):
            if entry.name.partition(".")[0].lower() in stems:
                raise InputError(f"{entry} is already there, and nothing was written. Name an empty folder.")
        for file in files:
            (folder / file.name).write_bytes(file.read_bytes())
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"Can't write to {folder}: {error.strerror}. Name a folder that you can write to.") from None
    print(f"Wrote {', '.join(sorted(file.name for file in files))} to {folder}.")
    quoted = f'"{folder}"' if sys.platform == "win32" else shlex.quote(str(folder))  # cmd.exe has no single quotes.
    print(f"Next: newsvendor run {quoted} --out out")
    return 0
