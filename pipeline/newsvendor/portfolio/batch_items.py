"""Builds what a model is given from the columns of a batch's rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from newsvendor.arrays import Flags, Floats, Ints, spread_out
from newsvendor.demand.assorted import Assorted
from newsvendor.demand.base import Demand
from newsvendor.demand.families.distribution_free import DistributionFree
from newsvendor.demand.noise_shapes import NOISES
from newsvendor.models.items import Balking, Items, OpeningStock, OrderRules, PriceBreaks, PurchaseWindow, WriteDown
from newsvendor.models.reservation_curves import CURVES
from newsvendor.portfolio.columns import Columns
from newsvendor.portfolio.demand_columns import demand_of
from newsvendor.portfolio.lines import NetRequirement, PriceBreakLines, ShelfDemand
from newsvendor.schemas.working_columns import CENSORED, SOLVED_AS

RULES = ("min_order", "max_order", "min_fill_rate", "order_cost")
STOCK = ("opening_stock", "opening_stock_std")
Traits = dict[str, Any]


@dataclass(frozen=True)
class Kinds:
    """The kinds of row in a batch. A row that lacks a feature of the batch gets values that change nothing."""

    traits: list[Traits]
    of_row: Ints

    def first(self, trait: str) -> Any:
        """The trait's value in the first kind that has it; None if none does."""
        return next((each[trait] for each in self.traits if each.get(trait)), None)

    def have(self, trait: str) -> Flags:
        return np.array([bool(each.get(trait)) for each in self.traits])[self.of_row]

    def coded(self, values: list[str]) -> tuple[list[str], Ints]:
        """Given a value for each kind: those that differ, and each row's number among them."""
        distinct = list(dict.fromkeys(values))
        if len(distinct) == 1:
            return distinct, np.broadcast_to(0, len(self.of_row))
        return distinct, np.array([distinct.index(value) for value in values])[self.of_row]


def items_of(columns: Columns, kinds: Kinds) -> Items:
    def of(*names: str) -> list[Floats]:
        return [columns.numbers(name, np.inf if name == "max_order" else 0) for name in names]

    stock = balking = None
    if kinds.first("opening_stock"):
        (mean, std), shape = of(*STOCK), kinds.first("noise")
        std = np.where(kinds.have("exponential_stock"), mean, std)
        stock = OpeningStock(mean, NOISES[shape](mean, std) if shape else None)
    if kinds.first("balking"):
        given = of("balk_threshold", "balk_sale_rate", "balk_penalty")
        if len(kinds.traits) > 1:
            given = [np.where(kinds.have("balking"), *pair) for pair in zip(given, (0, 1, 0), strict=True)]
        balking = Balking(*given)
    timed, curve = kinds.first("purchase_timing"), kinds.first("reservation")
    items = Items(
        price=columns.numbers("price"),
        unit_cost=columns.numbers("unit_cost"),
        salvage=columns.numbers("salvage"),
        shortage_penalty=columns.numbers("shortage_penalty"),
        pack_size=columns.numbers("pack_size"),
        demand=_demand_of(columns, kinds),
        rules=OrderRules(*of(*RULES)) if kinds.first("rules") or timed else None,
        balking=balking,
        yield_rate=columns.numbers("yield_rate") if kinds.first("yield") else None,
        opening_stock=stock,
        breaks=_breaks_of(columns) if kinds.first("price_breaks") else None,
        reservation=CURVES[curve](*of("reservation_shape")) if curve else None,
        window=PurchaseWindow(*of("purchase_window", "early_discount", "holding_cost")) if timed else None,
        spare=columns.lines(NetRequirement).spare_stock if kinds.first("cover") else None,
    )
    if kinds.first("cover") and kinds.first(SOLVED_AS) == "distribution_free":
        derived = demand_of(columns, "covered", censored=False)
        items = replace(items, demand=DistributionFree(derived.mean, derived.std))
    return _with_shelf_life(items, columns) if kinds.first("shelf_life") else items


def _demand_of(columns: Columns, kinds: Kinds) -> Demand:
    names, family = kinds.coded([each[SOLVED_AS] for each in kinds.traits])
    if len(names) == 1:
        return demand_of(columns, names[0], bool(kinds.first(CENSORED)))
    own_rows = (columns.at(np.flatnonzero(family == number)) for number in range(len(names)))
    return Assorted.of([demand_of(rows, name, False) for rows, name in zip(own_rows, names, strict=True)], family)


def _with_shelf_life(items: Items, columns: Columns) -> Items:
    """A leftover that sells later saves its cost, less what it costs to hold. One that expires is only salvaged."""
    carry_cost, worth = columns.lines(NetRequirement).carry_cost, items.price + items.shortage_penalty

    def values(unit_cost: Floats, salvage: Floats) -> tuple[Floats, Floats]:
        saved = np.minimum(unit_cost.T / items.good_share, worth)
        return (saved - carry_cost).T, np.maximum(saved.T - salvage, 0)

    breaks, (carried, loss) = items.breaks, values(items.unit_cost, items.salvage)
    if breaks is not None:
        breaks = PriceBreaks(breaks.min_quantity, breaks.unit_cost, *values(breaks.unit_cost, breaks.salvage))
    expiry = WriteDown(columns.lines(ShelfDemand).as_demand(), loss)
    return replace(items, salvage=carried, breaks=breaks, expiry=expiry)


def _breaks_of(columns: Columns) -> PriceBreaks:
    lines, own_salvage = columns.lines(PriceBreakLines), columns.numbers("salvage")
    quantity, cost, salvage = np.full((3, len(own_salvage), lines.counts.max()), [[[np.inf]], [[0.0]], [[np.nan]]])
    cells = lines.owner, spread_out(lines.counts)[1]
    quantity[cells], cost[cells], salvage[cells] = lines.min_quantity, lines.unit_cost, lines.salvage
    return PriceBreaks(quantity, cost, np.where(np.isnan(salvage), own_salvage[:, None], salvage))
