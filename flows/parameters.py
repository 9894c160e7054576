"""Keeps frames and passwords out of the parameters that Prefect stores, logs and sends to workers."""

import os
from collections.abc import Mapping
from datetime import date
from typing import Any, ParamSpec, TypeVar

from prefect import Flow
from prefect.context import FlowRunContext

from newsvendor.common.passwords import without_passwords

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def _placeholder(value: object) -> str:
    return f"<{type(value).__name__}>"


def _plain(value: object) -> object:
    """Return nested settings with a placeholder for each object, such as a future, whose fields Prefect would store."""
    if isinstance(value, Mapping):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    return value if value is None or isinstance(value, str | int | float | date) else _placeholder(value)


def _stand_ins(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return what Prefect sees in place of `input` and `settings`, where those may hold frames or passwords."""
    shown: dict[str, Any] = {}
    tables, settings = parameters.get("input", ""), parameters.get("settings")
    if isinstance(tables, Mapping):
        shown["input"] = {str(name): _placeholder(frame) for name, frame in tables.items()}
    elif not isinstance(tables, str | os.PathLike):
        shown["input"] = _placeholder(tables)
    if isinstance(settings, Mapping):
        # An address may be mistyped, so that its password can't be told from the rest.
        hidden = {"sources": _placeholder(settings["sources"])} if "sources" in settings else {}
        shown["settings"] = without_passwords(_plain({**settings, **hidden}))
    elif settings is not None:
        shown["settings"] = {"settings": _placeholder(settings)}
    return shown


class _WithholdingFlow(Flow[Arguments, Returned]):
    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        return super().serialize_parameters(parameters | _stand_ins(parameters))

    def validate_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """Validate the stand-ins, since Prefect logs every parameter if one is wrong. The run checks the real ones."""
        shown = _stand_ins(parameters)
        paths = {name: os.fspath(each) for name, each in parameters.items() if isinstance(each, os.PathLike)}
        return super().validate_parameters(parameters | paths | shown) | {name: parameters[name] for name in shown}

    def with_options(self, **options: Any) -> Flow[Arguments, Returned]:
        return withholding(super().with_options(**options))


def withholding(flow: Flow[Arguments, Returned]) -> Flow[Arguments, Returned]:
    """Make the flow withhold its frames and passwords. Prefect's decorator and `with_options` build a plain one."""
    flow.__class__ = _WithholdingFlow
    return flow


def withhold_from_tasks() -> None:
    """Put the stand-ins in the running flow's context, which Dask sends along with every task."""
    context = FlowRunContext.get()
    if context and context.parameters and isinstance(context.flow, _WithholdingFlow):
        context.parameters.update(_stand_ins(context.parameters))
