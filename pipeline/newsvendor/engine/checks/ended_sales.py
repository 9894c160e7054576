"""Checks for a `last_sale_date` that holds the day of the latest sale, which would leave most SKUs with no order."""

from newsvendor.common.wording import count_of
from newsvendor.inputs.settings import Settings


def ended_sales(ended: int, solved: int, settings: Settings) -> list[str]:
    """Return a message if too many of the solved SKUs have ended. This check needs no earlier run."""
    if ended <= settings.checks.ended_share * solved:
        return []
    return [
        f"ended_sales: last_sale_date is past for {ended:,} of {count_of(solved, 'SKU')}, so they are not expected to "
        "sell again. If that column holds the day of the latest sale, rename it or remove its line under [columns]. "
        "If they have ended, take them out of skus, or raise ended_share."
    ]
