"""What one unit too few and one unit too many cost. The arguments are arrays, or else polars expressions."""

from typing import Protocol, Self, TypeVar


class _Amounts(Protocol):
    def __add__(self, other: Self, /) -> Self: ...
    def __sub__(self, other: Self, /) -> Self: ...


Amounts = TypeVar("Amounts", bound=_Amounts)


def underage_cost(price: Amounts, shortage_penalty: Amounts, unit_cost: Amounts) -> Amounts:
    """Return the cost of a lost sale: its margin and its penalty."""
    return price + shortage_penalty - unit_cost


def overage_cost(unit_cost: Amounts, salvage: Amounts) -> Amounts:
    """Return the cost of a unit that is only salvaged."""
    return unit_cost - salvage
