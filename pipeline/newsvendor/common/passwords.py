"""Hides the passwords of database addresses in what is shown or stored."""

import re
from collections.abc import Mapping
from typing import Any

# Each pattern takes all that it can, since a password that was not percent-encoded may hold any character.
_IN_ADDRESS = re.compile(r"(://[^:/]*:)(?:.*password=.*@.*|.*(?=@))", re.DOTALL)
_AS_OPTION = re.compile(r"((?:password|secret)\s*=).*", re.DOTALL | re.IGNORECASE)


def without_passwords(given: Any) -> Any:
    """Return text, or nested dicts and lists of it, with `***` for each password."""
    if isinstance(given, Mapping):
        return {key: without_passwords(value) for key, value in given.items()}
    if isinstance(given, list | tuple):
        return [without_passwords(each) for each in given]
    if isinstance(given, str):
        return _AS_OPTION.sub(r"\1***", _IN_ADDRESS.sub(r"\1***", given))
    return given
