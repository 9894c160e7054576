"""Defines the failures that callers tell apart. Any other exception is unexpected."""

from collections.abc import Sequence
from typing import Any


class InputError(ValueError):
    """Usage, settings or input that can't be used. The message names the cause and the remedy."""


class BlockedError(Exception):
    """The run was solved but not published, because its result looks wrong. The message says why."""

    def __init__(self, message: str, manifest: dict[str, Any] | None = None, advice: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.advice = list(advice)  # the first remedies, and the run's notices
        for line in advice:
            self.add_note(line)
        self.manifest = manifest  # of the run that was not published


class TooManyRejectedError(BlockedError):
    """Too many rows were rejected for the run to be published."""


class RunError(Exception):
    """Something outside the input failed, as the message explains, and retrying at once won't help."""


class MissingColumnsError(InputError):
    """A table lacks a required column."""


class NoColumnsError(InputError):
    """A file has no header row that can be recognised, so it may not be a table at all."""


class AmbiguousDatesError(InputError):
    """No date in a table shows whether its day or its month comes first."""
