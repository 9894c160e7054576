"""Notices for groups whose orders follow the rules, and yet are unlikely to be what a buyer wants."""

import polars as pl

from newsvendor.wording import listed

# Columns of a batch's groups.
FORCED_LOSS = "forced_loss"  # of a group that can't be dropped, and so is topped up to its minimum
EMPTIES_SHELF = "empties_shelf"  # it was dropped for its fee, though its goods keep and are running out


def costly_group_notices(groups: pl.DataFrame) -> list[str]:
    groups = groups.with_columns(name=pl.concat_str("group", "per_value", separator=" at ", ignore_nulls=True))
    notices = []
    if (forced := groups.filter(pl.col(FORCED_LOSS) > 0)).height:
        notices.append(
            f"Reaching the minimum of {listed(forced['name'].unique(maintain_order=True).to_list())} is expected to "
            f"lose {forced[FORCED_LOSS].sum():,.2f}, but a fixed_order, min_fill_rate or timed purchase forces an "
            "order. Clear that to let the group be dropped."
        )
    if (emptied := groups.filter(EMPTIES_SHELF)).height:
        notices.append(
            f"Nothing is ordered from {listed(emptied['name'].unique(maintain_order=True).to_list())}, though goods "
            "that keep are running out. A fee is weighed against the profit of one cover, so try a longer one."
        )
    return notices
