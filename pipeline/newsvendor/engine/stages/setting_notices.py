"""Questions the settings that don't seem to fit the input."""

from collections.abc import Iterator

import numpy as np

from newsvendor.engine.execution.partitions import PartitionPlan
from newsvendor.inputs.readers.conversion import read_column

_DAILY_GAP = 3  # Sales count as daily if they are usually at most so many days apart.
_FEWEST_DAYS = 4


def setting_notices(plan: PartitionPlan) -> Iterator[str]:
    """Yield a notice for each doubt. Call it once the history has been read."""
    stock = plan.settings.stock
    if stock.yearly_holding_rate and not (stock.keeps or _has_positive(plan, "shelf_periods")):
        yield (
            "[stock] yearly_holding_rate changed no order, since no SKU has a shelf life. Give shelf_periods, or set "
            "keeps = true under [stock]."
        )
    is_default = "period" not in plan.settings.history.model_fields_set
    if is_default and _has_daily_sales(plan) and _has_positive(plan, "lead_periods"):
        yield (
            "history has daily sales, but no period is set, so lead_periods, cover_periods and shelf_periods count "
            'weeks. If they are days, set period = "day" under [history]. If they are weeks, set period = "week".'
        )


def _has_daily_sales(plan: PartitionPlan) -> bool:
    days = sorted(plan.config.history.recent.units) if plan.config.history else []
    return len(days) >= _FEWEST_DAYS and bool(np.median(np.diff(days)) <= _DAILY_GAP)


def _has_positive(plan: PartitionPlan, column: str) -> bool:
    """Return whether any row of `skus` has a value above 0 in this column."""
    cells = (read_column(plan.raw_rows(partition), column, plan.layout).values for partition in plan.partitions)
    return column in plan.layout.given and any((each > 0).any() for each in cells)
