"""The group break that a SKU is in, and the discount that its group would earn with another order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from newsvendor.common.arrays import Floats
from newsvendor.common.wording import money, printable
from newsvendor.orders.published_groups import discounts_at, memberships, published_breaks
from newsvendor.outputs.explain.phrases import clipped, share, units
from newsvendor.store.run_tables import RunTables, with_inputs


@dataclass(frozen=True)
class GroupBreak:
    group: pl.DataFrame  # its one row of `published_breaks`
    amount: float | None  # what a unit adds to the group's total; None for spend
    others: float  # the total of the group's other SKUs

    @classmethod
    def of(cls, run: RunTables, policies: pl.DataFrame, inputs: pl.DataFrame) -> GroupBreak | None:
        """Return the group break of the SKU with these rows of `policies` and `inputs`, or None if it is in none."""
        if (discount := policies["group_discount"].item()) is None:
            return None
        groups = published_breaks(run)
        line = with_inputs(policies, inputs)
        _, number, amount = memberships(groups, line).row(0)
        own = (
            line["purchase_cost"].item() / (1 - discount) if amount is None else line["order_quantity"].item() * amount
        )
        return cls(groups[number], amount, max(groups["total"][number] - own, 0))

    def discounts(self, quantity: Floats, spend: Floats) -> Floats:
        """Return the discount that the group would earn with each of these orders. `spend` is before any discount."""
        total = self.others + (spend if self.amount is None else quantity * self.amount)
        return discounts_at(self.group[np.zeros(len(total), dtype=np.int64)].with_columns(total=total)).to_numpy()

    def sentence(self) -> str:
        """Say which tier the group reached, and how far off the next is."""
        group = self.group.row(0, named=True)
        name = " at ".join(printable(clipped(each)) for each in (group["group"], group["per_value"]) if each)

        def measured(amount: float) -> str:
            return money(amount) if self.amount is None else f"{units(amount)} {printable(group['measure'])}"

        earned = f"{share(group['discount'])} off every unit" if group["discount"] else "no discount"
        further = [
            f" It is {measured(minimum - group['total'])} short of {share(discount)} off."
            for minimum, discount in zip(group["minimums"], group["discounts"], strict=True)
            if discount > group["discount"]
        ]
        return f"The order for {name} comes to {measured(group['total'])}, which earns {earned}.{''.join(further[:1])}"
