"""Builds what a model is given from the columns and lines of a batch's rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from newsvendor.common.arrays import Floats, spread_out, sum_by_row
from newsvendor.maths.demand.assorted import Assorted
from newsvendor.maths.demand.base import Demand
from newsvendor.maths.demand.families.distribution_free import DistributionFree
from newsvendor.maths.demand.noise_shapes import NOISES
from newsvendor.maths.demand.tabled import Tabled
from newsvendor.maths.models.caution import Caution
from newsvendor.maths.models.early_sales import EarlySales
from newsvendor.maths.models.features import (
    Balking,
    Markdowns,
    OpeningStock,
    OrderRules,
    PriceBreaks,
    PurchaseWindow,
    SecondOrderTerms,
    WriteDown,
)
from newsvendor.maths.models.in_season import rest_of_season
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.reservation_curves import CURVES
from newsvendor.planning.portfolio.columns import Columns
from newsvendor.planning.portfolio.demand_columns import demand_of
from newsvendor.planning.portfolio.lines import (
    HoldingTime,
    MarkdownSteps,
    NetRequirement,
    PriceBreakLines,
    ShelfDemand,
)
from newsvendor.planning.portfolio.variants import (
    RULES,
    STOCK,
    Variants,
    is_mixed,
)
from newsvendor.schemas.input_columns import USUAL_SIGNAL
from newsvendor.schemas.working_columns import (
    CAUTION,
    CENSORED,
    SECOND_ORDER_PRICE,
    SHARE_IN_STOCK,
    SIGNAL_MEAN,
    SIGNAL_STD,
    SOLVED_AS,
)


def items_of(columns: Columns, variants: Variants) -> Items:
    """Return what a model needs to solve these rows."""

    def of(*names: str) -> list[Floats]:
        return [columns.numbers(name, np.inf if name == "max_order" else 0) for name in names]

    stock = balking = None
    if variants.first("opening_stock"):
        mean, std = of(*STOCK)
        shape = variants.first("noise")
        std = np.where(variants.have("exponential_stock"), mean, std)
        stock = OpeningStock(mean, NOISES[shape](mean, std) if shape else None)
    if variants.first("balking"):
        given = of("balk_threshold", "balk_sale_rate", "balk_penalty")
        if len(variants.distinct) > 1:
            given = [np.where(variants.have("balking"), *pair) for pair in zip(given, (0, 1, 0), strict=True)]
        balking = Balking(*given)
    timed = variants.first("purchase_timing")
    curve = variants.first("reservation")
    window = ["purchase_window", "early_discount", "holding_cost", *["early_decay"] * bool(variants.first("decay"))]
    items = Items(
        price=columns.numbers("price"),
        unit_cost=columns.numbers("unit_cost"),
        salvage=columns.numbers("salvage"),
        shortage_penalty=columns.numbers("shortage_penalty"),
        pack_size=columns.numbers("pack_size"),
        demand=_demand_of(columns, variants),
        rules=OrderRules(*of(*RULES)) if variants.first("rules") or timed else None,
        balking=balking,
        yield_rate=columns.numbers("yield_rate") if variants.first("yield") else None,
        opening_stock=stock,
        breaks=_breaks_of(columns) if variants.first("price_breaks") else None,
        reservation=CURVES[curve](*of("reservation_shape")) if curve else None,
        window=PurchaseWindow(*of(*window)) if timed else None,
        spare=columns.lines(NetRequirement).spare_stock if variants.first("cover") else None,
        booked=columns.numbers("booked_so_far") if variants.first("booked") else None,
        markdowns=_markdowns_of(columns) if variants.first("markdowns") else None,
        caution=Caution.of(*of(*CAUTION.values())) if variants.first("cautious") else None,
        is_mixed=is_mixed(variants.distinct[0]),
    )
    if variants.first("second_order") or variants.first("in_season"):
        return _with_signal(items, columns, variants)
    if variants.first("cover") and variants.first(SOLVED_AS) == "distribution_free":
        derived = demand_of(columns, "covered", censored=False)
        items = replace(items, demand=DistributionFree(derived.mean, derived.std))
    if variants.first("holding"):
        items = replace(items, holding=_holding_of(columns))
    return _with_shelf_life(items, columns) if variants.first("shelf_life") else items


def _demand_of(columns: Columns, variants: Variants) -> Demand:
    names, family = variants.coded([each[SOLVED_AS] for each in variants.distinct])
    if len(names) == 1:
        return demand_of(columns, names[0], bool(variants.first(CENSORED)))
    own_rows = (columns.at(np.flatnonzero(family == number)) for number in range(len(names)))
    return Assorted.of([demand_of(rows, name, False) for rows, name in zip(own_rows, names, strict=True)], family)


def _with_shelf_life(items: Items, columns: Columns) -> Items:
    """Return the items adjusted for goods that can still sell after the cover.

    A leftover that sells later is worth its cost, less the cost of holding it. One that expires is worth only its
    salvage.
    """
    carry_cost = columns.lines(NetRequirement).carry_cost
    worth = items.price + items.shortage_penalty

    def values(unit_cost: Floats, salvage: Floats) -> tuple[Floats, Floats]:
        saved = np.minimum(unit_cost.T / items.good_share, worth)
        return (saved - carry_cost).T, np.maximum(saved.T - salvage, 0)

    breaks = items.breaks
    carried, loss = values(items.unit_cost, items.salvage)
    if breaks is not None:
        breaks = PriceBreaks(breaks.min_quantity, breaks.unit_cost, *values(breaks.unit_cost, breaks.salvage))
    expiry = WriteDown(columns.lines(ShelfDemand).as_demand(), loss)
    owed = np.fmax(columns.numbers("booked_so_far", 0) - columns.lines(NetRequirement).stock_at_arrival, 0)
    return replace(items, salvage=carried, breaks=breaks, expiry=expiry, owed=owed if owed.any() else None)


def _holding_of(columns: Columns) -> WriteDown:
    lines = columns.lines(HoldingTime)
    holding_cost = columns.numbers("holding_cost")
    periods = sum_by_row(lines.owner, lines.periods, len(holding_cost))
    return WriteDown(Tabled.from_points(lines.counts, lines.quantity, lines.periods), holding_cost * periods)


def _with_signal(items: Items, columns: Columns, variants: Variants) -> Items:
    """Return the items adjusted for what early sales reveal about the season's demand.

    Before the season, this adds the terms of a second order. During the season, tonight's order is the second one, so
    the items are for the rest of the season.
    """
    correlation = columns.numbers("signal_correlation", USUAL_SIGNAL)
    most = columns.numbers("max_second_order", np.inf)
    early_share = columns.numbers("share_before_order") if variants.first("late") else None
    if variants.first("second_order"):
        cost = columns.numbers("second_unit_cost")
        price = columns.numbers(SECOND_ORDER_PRICE)
        second = SecondOrderTerms(cost, most, correlation, early_share, price, np.arange(len(items)))
        return replace(items, second_order=second)
    if np.isfinite(most).any():
        rules = items.rules or OrderRules.neutral(len(items))
        items = replace(items, rules=replace(rules, max_order=np.minimum(rules.max_order, most)))
    return rest_of_season(items, early_sales_of(columns), early_share)


def early_sales_of(columns: Columns) -> EarlySales:
    return EarlySales(
        sold=columns.numbers("sold_so_far"),
        share=columns.numbers("share_so_far"),
        in_stock=columns.numbers(SHARE_IN_STOCK, 1),
        correlation=columns.numbers("signal_correlation", USUAL_SIGNAL),
        signal_mean=columns.numbers(SIGNAL_MEAN),
        signal_std=columns.numbers(SIGNAL_STD, 1),
    )


def _markdowns_of(columns: Columns) -> Markdowns:
    lines = columns.lines(MarkdownSteps)
    full_price = columns.numbers("price")
    price, extra = np.full((2, len(full_price), lines.counts.max()), [[[-np.inf]], [[0.0]]])
    cells = lines.owner, spread_out(lines.counts)[1]
    price[cells] = full_price[lines.owner] * (1 - lines.discount)
    extra[cells] = lines.extra_demand
    return Markdowns(price, 1 + extra.cumsum(axis=1))


def _breaks_of(columns: Columns) -> PriceBreaks:
    lines = columns.lines(PriceBreakLines)
    own_salvage = columns.numbers("salvage")
    quantity, cost, salvage = np.full((3, len(own_salvage), lines.counts.max()), [[[np.inf]], [[0.0]], [[np.nan]]])
    cells = lines.owner, spread_out(lines.counts)[1]
    quantity[cells] = lines.min_quantity
    cost[cells] = lines.unit_cost
    salvage[cells] = lines.salvage
    return PriceBreaks(quantity, cost, np.where(np.isnan(salvage), own_salvage[:, None], salvage))
