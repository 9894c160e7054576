"""Defines `[sources.<table>]`, which names a query or a Delta table in place of a file."""

from __future__ import annotations

import re
from typing import Self

from pydantic import Field, field_serializer, model_validator

from newsvendor.common.passwords import without_passwords
from newsvendor.common.wording import suggestion
from newsvendor.inputs.settings.values import Section

PLACES = ("database", "database_env", "delta")  # A source has exactly one of these.


class Source(Section):
    database: str | None = Field(default=None, repr=False)
    database_env: str | None = None
    query: str | None = None
    delta: str | None = None

    @field_serializer("database")
    def _without_password(self, address: str | None) -> str | None:
        shown: str | None = without_passwords(address)
        return shown

    @model_validator(mode="before")
    @classmethod
    def _names_are_known(cls, given: object) -> object:
        if not isinstance(given, dict):
            raise ValueError("a source is a section, such as [sources.history], with database and query, or with delta")
        for name in given.keys() - cls.model_fields.keys():
            advice = suggestion(str(name), cls.model_fields) or f" Use {', '.join(cls.model_fields)}"
            raise ValueError(f"{name} is not a setting of a source.{advice}")
        for name, value in given.items():
            if value is not None and not (isinstance(value, str) and value.strip()):
                raise ValueError(f"{name} takes text in quotes, which is not blank")
        return given

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if sum(getattr(self, name) is not None for name in PLACES) != 1:
            raise ValueError("give exactly one of database, database_env and delta")
        if self.delta and self.query:
            raise ValueError("a Delta table takes no query. Choose its lines under [filter]")
        if self.delta and "://" in self.delta:
            raise ValueError("delta takes the path of a folder on this machine. Mount the table, or copy it here")
        if not self.delta and not self.query:
            raise ValueError('query is missing. Add one, such as query = "SELECT * FROM sales"')
        if self.database_env and not re.fullmatch(r"\w+", self.database_env):
            raise ValueError("database_env takes the name of an environment variable. An address goes in database")
        return self
