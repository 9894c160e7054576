"""Writes the settings that a notice suggests, so that they can be pasted whatever a header or a cell holds."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass

from newsvendor.inputs.readers.layout import Layout
from newsvendor.inputs.settings import Settings


def quoted(header: str) -> str:
    """Return a header as SQL names it."""
    return '"' + header.replace('"', '""') + '"'


def one_of(header: str, words: Iterable[str], negation: str = "") -> str:
    """Return the SQL condition that a column holds one of these words."""
    texts = ", ".join("'" + word.replace("'", "''") + "'" for word in words)
    return f"{quoted(header)} {negation}IN ({texts})"


def pack_sizes(header: str, packs: Iterable[str]) -> str:
    """Return SQL for the units in each pack. It takes the number in the name, as in `Box of 6`, or else guesses 12."""
    sizes = {pack: [*re.findall(r"[1-9]\d*", pack), "12"][0] for pack in packs}
    cases = " ".join(f"WHEN {one_of(header, [pack])} THEN {size}" for pack, size in sizes.items())
    return f"CASE {cases} ELSE 1 END"


def toml_text(text: str) -> str:
    return json.dumps(text, ensure_ascii=not text.isprintable())


def _toml_expression(sql: str) -> str:
    return f"'''{sql}'''" if "'''" not in sql and not sql.endswith("'") and sql.isprintable() else toml_text(sql)


@dataclass(frozen=True)
class Remedies:
    """Writes suggested settings for one table.

    A suggestion includes what the setting already says, so the user can paste it over the existing line.
    """

    layout: Layout
    settings: Settings

    def derivation(self, column: str) -> str:
        return self.settings.derive.get(self.layout.table, {}).get(column, "")

    def header(self, column: str) -> str:
        """Return the header that one of our columns is read from; empty if it is absent or derived."""
        position = dict(self.layout.mapped).get(column, len(self.layout.headers))
        return self.layout.headers[position] if position < len(self.layout.headers) else ""

    def value(self, column: str) -> str:
        """Return the SQL for one of our columns as it is read now; empty if it is absent."""
        if derivation := self.derivation(column):
            return f"({derivation})"
        return self.header(column) and quoted(self.header(column))

    def mapped(self, header: str, column: str) -> str:
        if self.derivation(column):
            return self.derived(**{column: quoted(header)})
        line = f'under [columns.{self.layout.table}], set {toml_text(header)} = "{column}"'
        is_renamed = self.header(column) in self.settings.headers_for(self.layout.schema)
        return line + f" in place of the line for {toml_text(self.header(column))}" * is_renamed

    def derived(self, **expressions: str) -> str:
        lines = " and ".join(f"{column} = {_toml_expression(sql)}" for column, sql in expressions.items())
        return f"under [derive.{self.layout.table}], set {lines}"

    def filtered(self, condition: str) -> str:
        earlier = self.settings.filter.get(self.layout.table)
        sql = f"({earlier}) AND ({condition})" if earlier else f"({condition})"
        return f"under [filter], set {self.layout.table} = {_toml_expression(sql)}"

    def filled_down(self, header: str) -> str:
        headers = ", ".join(map(toml_text, [*self.settings.fill_down.get(self.layout.table, ()), header]))
        return f"under [fill_down], set {self.layout.table} = [{headers}]"
