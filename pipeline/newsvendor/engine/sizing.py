"""How large a run's partitions are, and whether they go to processes. No result depends on either."""

from newsvendor.engine.run_input import RunInput
from newsvendor.portfolio.batches import BLOCK_ROWS
from newsvendor.readers.layout import Layout
from newsvendor.readers.tables import OpenTable
from newsvendor.runner import cores
from newsvendor.schemas import sku_terms

_LINES_OF_COVER = 200
_FEATURE_COLUMNS = ("balk_sale_rate", "yield_rate", "opening_stock_std", "reservation_curve", "purchase_window")
_WORTH_PROCESSES = 20_000  # rows with mixed features, below which workers take longer to start than they save
_LINES_WRITTEN = 1_500_000  # by one partition, over all tables: about 200 MB in memory
# What a SKU's demand from a side table weighs, in such lines. A history has a few years of periods.
_LINES_OF_DEMAND = {"day": 1_000, "week": 220, "month": 150}


def _has_mixed_features(layout: Layout) -> bool:
    """Mixed features split a partition into dozens of batches, each with a fixed cost in Python."""
    return sum(name in layout.given for name in _FEATURE_COLUMNS) > 1


def needs_processes(layout: Layout, rows: int) -> bool:
    """For a portfolio of two or more partitions."""
    return rows > _WORTH_PROCESSES and _has_mixed_features(layout)


def partition_rows(run_input: RunInput, skus: OpenTable, has_demand_table: bool) -> int:
    """As large as memory allows, because each partition has a fixed cost."""
    settings = run_input.settings
    if settings.run.partition_rows:
        return settings.run.partition_rows
    if skus.rows_in_memory and not has_demand_table:
        return max(-(-skus.rows_in_memory // (settings.run.workers or cores())), BLOCK_ROWS)
    lines = 6 + 2 * settings.evai.enabled + len(settings.sensitivity.order_errors)
    lines += 24 * bool(settings.sensitivity.parameter_error) + 3 * sum(each.steps for each in settings.scenarios)
    lines += _LINES_OF_DEMAND[settings.history.period] * has_demand_table
    lines += _LINES_OF_COVER * bool(set(sku_terms.COVER_COLUMNS) & set(skus.layout.given))
    return max(int(_LINES_WRITTEN * (2.25 if _has_mixed_features(skus.layout) else 1) / lines), 100)
