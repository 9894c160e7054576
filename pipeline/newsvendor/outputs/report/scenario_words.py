"""Says in a buyer's words what a scenario changes, and for which SKUs."""

from typing import Any

from newsvendor.common.wording import listed
from newsvendor.inputs.settings.scenario import Step
from newsvendor.inputs.settings.values import Value
from newsvendor.outputs.explain.phrases import SHAPES, as_typed, clipped, column_in_words, share

_VALUES_SHOWN = 5


def _value(column: str, value: Value) -> str:
    if column == "distribution":
        return SHAPES.get(str(value), str(value))
    return as_typed(value) if isinstance(value, int | float) else clipped(str(value))


def _scaled(column: str, factor: float) -> str:
    change = "unchanged" if factor == 1 else f"{share(abs(factor - 1))} {'higher' if factor > 1 else 'lower'}"
    return f"{column_in_words(column)} is {change}"


def _set(column: str, value: Value) -> str:
    return f"{column_in_words(column)} is {_value(column, value)}"


def _either(values: list[str]) -> str:
    if 1 < len(values) <= _VALUES_SHOWN:
        return f"{', '.join(values[:-1])} or {values[-1]}"
    return listed(values, _VALUES_SHOWN, quoted=False)


def step_in_words(step: Step) -> str:
    """Return what one step of a sweep sets, as clauses. It is empty if the scenario sweeps nothing."""
    return ", ".join(
        [*map(_set, step.values, step.values.values()), *map(_scaled, step.multipliers, step.multipliers.values())]
    )


def scenario_in_words(scenario: dict[str, Any], step: Step | None = None) -> str:
    """Return a sentence on one step of a scenario or, with no step, on its whole sweep."""
    changes = [
        *(_set(column, value) for column, value in scenario.get("set", {}).items()),
        *(_scaled(column, factor) for column, factor in scenario.get("scale", {}).items()),
        *(
            f"{column_in_words(column)} is {as_typed(abs(amount))} {'lower' if amount < 0 else 'higher'}"
            for column, amount in scenario.get("add", {}).items()
        ),
    ]
    if step is not None:
        changes += filter(None, [step_in_words(step)])
    else:
        for name, unit in (("sweep", ""), ("sweep_scale", " times its own")):
            changes += [
                f"{column_in_words(column)} goes from {as_typed(min(values))} to {as_typed(max(values))}{unit}"
                for column, values in scenario.get(name, {}).items()
            ]
    chosen = [
        f"{'code' if column == 'sku' else column_in_words(column)} is "
        + _either([_value(column, each) for each in (values if isinstance(values, list) else [values])])
        for column, values in scenario.get("where", {}).items()
    ]
    return f"{', '.join(changes)}, for {'SKUs whose ' + ' and '.join(chosen) if chosen else 'every SKU'}."
