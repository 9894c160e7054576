"""Works out which database or folder a source names. No message here quotes a PostgreSQL address."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from newsvendor.errors import InputError
from newsvendor.inputs.settings.source import Source

_SECONDS_TO_CONNECT = 10
_SCHEME = re.compile(r"(?P<kind>postgres(?:ql)?|sqlite)(?:\+\w+)?://(?P<rest>.*)", re.DOTALL | re.IGNORECASE)
_ENCODED = "%(?!00)[0-9A-Fa-f]{2}"
_WORD = rf"(?:[^\s\0@/?%]|{_ENCODED})*"
_HOST = rf"(?:\[[^\s@\]]+\]|(?:[\w.-]|{_ENCODED})*)(?::[0-9]+)?"
_OPTION = rf"\w+=(?:[^\s\0@&=%]|{_ENCODED})*"
# The driver quotes the part of an address that it can't read, which may be the password. So it gets only these.
_POSTGRES = re.compile(rf"(?:{_WORD}@)?{_HOST}(?:,{_HOST})*(?:/{_WORD})?(?:\?(?P<options>{_OPTION}(?:&{_OPTION})*))?")


@dataclass(frozen=True)
class Postgres:
    address: str = field(repr=False)


@dataclass(frozen=True)
class Sqlite:
    path: Path


@dataclass(frozen=True)
class Delta:
    path: Path


Place = Postgres | Sqlite | Delta


def source_name(table: str) -> str:
    """Return what messages and the manifest call the source of a table."""
    return f"[sources.{table}]"


def place_of(table: str, source: Source, folder: Path | None) -> Place:
    """Return where the source is. Relative paths start at `folder`, which is None for settings in a bucket."""
    name = source_name(table)
    if source.delta:
        return Delta(_local(name, source.delta, folder))
    address = (source.database or os.environ.get(source.database_env or "", "")).strip()
    if not address:
        raise InputError(
            f"{name} takes its address from the environment variable {source.database_env}, which is not set. "
            "Set it where the run starts."
        )
    subject = f"{name}: the address in {source.database_env or 'database'}"
    found = _SCHEME.fullmatch(address)
    if found and found["kind"].lower() != "sqlite":
        return Postgres(_postgres_address(subject, found["rest"]))
    if found and found["rest"].startswith("/"):
        return Sqlite(_local(name, found["rest"][1:], folder))
    raise InputError(
        f"{subject} is not of PostgreSQL or SQLite. Write it as postgresql://user@host/shop or sqlite:///shop.db."
    )


def _postgres_address(subject: str, rest: str) -> str:
    if not (found := _POSTGRES.fullmatch(rest)):
        raise InputError(
            f"{subject} can't be read. Write it as postgresql://user:PASSWORD@host:5432/shop, and percent-encode "
            "any @ / ? % & = or space in the password, as in %40 for @."
        )
    options = found["options"] or ""
    if "connect_timeout=" not in options and "PGCONNECT_TIMEOUT" not in os.environ:
        rest += f"{'&' if options else '?'}connect_timeout={_SECONDS_TO_CONNECT}"
    return f"postgresql://{rest}"


def _local(name: str, given: str, folder: Path | None) -> Path:
    path = Path(os.path.expanduser(given))  # noqa: PTH111
    if folder is None and not path.is_absolute():
        raise InputError(f"{name} has a relative path, but its settings are in a bucket. Give an absolute path.")
    return Path(os.path.realpath(folder / path if folder else path))
