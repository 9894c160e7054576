"""Reads `newsvendor.toml`, and explains its mistakes."""

import codecs
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from newsvendor.common.passwords import without_passwords
from newsvendor.common.size_limits import MAX_SETTINGS_BYTES
from newsvendor.common.wording import snake_case, suggestion
from newsvendor.errors import InputError
from newsvendor.inputs.settings import EVERY_COLUMN, Settings
from newsvendor.inputs.settings.scenario import Scenario
from newsvendor.inputs.settings.values import Section

_SECTIONS = {
    name: field.annotation
    for name, field in Settings.model_fields.items()
    if isinstance(field.annotation, type) and issubclass(field.annotation, Section)
}
_HEADINGS = dict.fromkeys(Scenario.model_fields, "[[scenarios]]") | {
    setting: f"[{name}]" for name, section in _SECTIONS.items() for setting in section.model_fields
}


def load_settings(path: Path | None, changes: Mapping[str, Any] | None = None) -> Settings:
    """Return the settings of the file, if there is one, with `changes` laid over them key by key."""
    if changes is not None and not isinstance(changes, Mapping):
        raise InputError(
            f"settings is a {type(changes).__name__}. Pass a dict, such as {{'history': {{'period': 'day'}}}}."
        )
    origin = " with ".join(filter(None, [str(path) if path else None, "settings" if changes else None]))
    return parse_settings(_overlaid(_read_toml(path) if path else {}, changes or {}), origin)


def _overlaid(values: Any, changes: Any) -> Any:
    if not isinstance(changes, Mapping):
        return changes
    kept = values if isinstance(values, dict) else {}
    return kept | {key: _overlaid(kept.get(key), change) for key, change in changes.items()}


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_SETTINGS_BYTES + 1)
    except OSError as error:
        raise InputError(f"Can't read the settings {path}: {error.strerror}. Check the path.") from None
    if len(content) > MAX_SETTINGS_BYTES:
        raise InputError(f"{path} is past the limit of {MAX_SETTINGS_BYTES:,} bytes for settings. Shorten it.")
    encoding = "utf-16" if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return tomllib.loads(content.decode(encoding))
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from None


def parse_settings(values: dict[str, Any], origin: str) -> Settings:
    """Validate the settings. `origin` names their source in error messages."""
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        message = without_passwords(_misplaced_setting_message(values) or _error_message(error))
    # It is raised out here, so that it doesn't carry pydantic's error, which quotes the values.
    raise InputError(f"{origin}: {message}")


def _misplaced_setting_message(values: dict[str, Any]) -> str | None:
    """Report a setting under `[columns]` or `[defaults]`, where a line added at the end of the file often lands."""
    for section in ("columns", "defaults"):
        entries = values.get(section) if isinstance(values, dict) else None
        if not isinstance(entries, dict):
            continue
        tables = {f"{section}.{key}": entry for key, entry in entries.items() if isinstance(entry, dict)}
        for heading, lines in ({section: entries} | tables).items():
            for key, value in lines.items():
                is_mapping = section == "columns" and isinstance(value, str) and suggestion(value, EVERY_COLUMN)
                if key in _HEADINGS and key not in Scenario.model_fields and not is_mapping:
                    return f"{key} is under [{heading}]. Move it under {_HEADINGS[key]}."
    return None


def _unknown_setting_message(where: str, path: tuple[int | str, ...]) -> str:
    name = snake_case(str(path[-1]))
    section = str(path[0]) if len(path) > 1 else None
    here = Settings if section is None else _SECTIONS.get(section, Scenario)
    if name not in here.model_fields:
        if name in _HEADINGS:
            return f"{where} is in the wrong place. Move it under {_HEADINGS[name]}."
        if name in Settings.model_fields:
            heading = "[[scenarios]]" if name == "scenarios" else f"[{name}]"
            return f"{where} is in the wrong place. {heading} is a section of its own."
        if name in EVERY_COLUMN and here is not Scenario:
            return f"{where} is a column, not a setting. To give it a value, move it under [defaults]."
    if near := suggestion(name, here.model_fields):
        return f"{where} is not a setting.{near}"
    for heading in dict.fromkeys(_HEADINGS.values()):
        if near := suggestion(name, [setting for setting in _HEADINGS if _HEADINGS[setting] == heading]):
            return f"{where} is not a setting.{near} That goes under {heading}."
    return f"{where} is not a setting. Remove it."


def _error_message(error: ValidationError) -> str:
    problem = error.errors()[0]
    # Pydantic appends the type that it tried to the path of a name that the user chose, so the path is cut short.
    depth = {"scenarios": 4}.get(str(problem["loc"][0]), 2) if problem["loc"] else 0
    where = ".".join(str(step + 1 if isinstance(step, int) else step) for step in problem["loc"][:depth])
    if problem["type"] == "extra_forbidden":
        return _unknown_setting_message(where, problem["loc"])
    if problem["type"] == "value_error":
        message = problem["msg"].removeprefix("Value error, ")
        return (f"{where}: " if where else "") + message + ("" if message.endswith((".", "?")) else ".")
    if problem["type"] == "missing":
        return f"{where} is missing. Add it."
    if problem["type"] == "too_long":
        context = problem["ctx"]
        return f"{where} has {context['actual_length']:,} values, past the limit of {context['max_length']}."
    return f"{where} is {without_passwords(problem['input'])!r:.80}. {problem['msg'].replace('Input', 'It', 1)}."
