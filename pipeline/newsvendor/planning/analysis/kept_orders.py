"""Scores the orders that were placed against rows that a scenario has changed."""

from dataclasses import replace

import numpy as np

from newsvendor.common.arrays import Ints, ignore_float_errors
from newsvendor.maths.models.items import Items
from newsvendor.maths.models.mixed import MixedReservation
from newsvendor.maths.models.model import Decision
from newsvendor.maths.models.outcome import Outcome
from newsvendor.planning.analysis.solution import Solution, SolvedBatch


class _KeptOffer(MixedReservation):
    """The booking model for a kept order: the discount stays on offer even if bookings exceed the order.

    Only the customers who are served get the discount.
    """

    def evaluate(self, items: Items, decision: Decision, *, capped: bool = False) -> Outcome:
        outcome = super().evaluate(items, decision, capped=capped)
        assert decision.discount is not None and outcome.reserved is not None and outcome.unserved is not None
        saved = np.minimum(outcome.unserved, outcome.reserved) * items.price * decision.discount
        return replace(
            outcome,
            profit=outcome.profit + saved,
            textbook_profit=outcome.textbook_profit + saved,
            mismatch_cost=outcome.mismatch_cost - saved,
        )


@ignore_float_errors
def with_placed_orders(changed: Solution, placed: Solution, indexes: Ints) -> Solution:
    """Return the solution `changed`, with its orders replaced by those that were placed.

    `indexes` gives each row's index in `placed`. The total quantity, booking discount and time of purchase are kept.
    """
    total = placed.column([batch.reported.quantity for batch in placed.batches])[indexes]
    discount = np.nan_to_num(placed.column([batch.order.discount for batch in placed.batches])[indexes])
    time = placed.column([batch.order.time for batch in placed.batches])[indexes]

    def kept(batch: SolvedBatch) -> SolvedBatch:
        order = Decision(total[batch.rows], time=None if batch.order.time is None else time[batch.rows])
        if batch.order.discount is not None:
            # `_KeptOffer` counts bookings as part of the quantity, so the total stays the same when bookings change.
            optimum = replace(batch.optimum, quantity=batch.model.total(batch.items, batch.optimum))
            batch = replace(batch, model=_KeptOffer(), optimum=optimum)
            order = replace(order, discount=discount[batch.rows])
        return replace(batch, order=order, reported=batch.model.evaluate(batch.items, order, capped=True))

    return Solution(changed.portfolio, [kept(batch) for batch in changed.batches])
