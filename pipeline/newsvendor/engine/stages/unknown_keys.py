"""Warns of a side table's lines that match no row of `skus`."""

from collections.abc import Iterator

import polars as pl

from newsvendor.common.wording import count_of, listed
from newsvendor.engine.execution.partitions import PartitionPlan
from newsvendor.inputs.readers.conversion import convert_keys
from newsvendor.planning.portfolio.keys import loose
from newsvendor.schemas.table import KEY, Table

_MOST_KEYS = 500_000  # kept in memory, the largest first
_SHOWN = 5


class UnknownKeys:
    """Collects the unmatched keys, to name the largest and those that nearly match a row. None is merged."""

    def __init__(self, table: Table) -> None:
        self._table = table.name
        self._lines = 0
        self._has_units = "quantity" in table.dtypes
        # The quantities of a distribution are alternatives, so they don't add up.
        self._size = pl.col("size").max() if "probability" in table.dtypes else pl.col("size").sum()
        self._keys = pl.DataFrame(schema={**dict.fromkeys(KEY, pl.String), "size": pl.Float64})

    def add(self, unknown: pl.DataFrame) -> None:
        if (unknown := unknown.drop_nulls("sku")).is_empty():
            return
        size = pl.col("quantity").fill_nan(0).fill_null(0) if self._has_units else pl.lit(1.0)
        keys = pl.concat([self._keys, unknown.select(*KEY, size=size)]).group_by(KEY).agg(self._size)
        self._keys = keys.sort("size", *KEY, descending=[True, False, False]).head(_MOST_KEYS)
        self._lines += unknown.height

    def notices(self, plan: PartitionPlan) -> Iterator[str]:
        if self._lines:
            yield from self._near_keys(plan)
            yield self._largest()

    def _largest(self) -> str:
        noun = "unit" if self._has_units else "line"
        names = [
            f"'{sku}'{f' at {location!r}' if location else ''} ({size:,.10g} {noun}{'s' * (size != 1)})"
            for sku, location, size in self._keys.head(_SHOWN).with_columns(pl.col("size").round(2)).iter_rows()
        ]
        more = f" and {self._keys.height - _SHOWN:,} more" * (self._keys.height > _SHOWN)
        return (
            f"{self._table} has {count_of(self._lines, 'line')} for SKUs that are not in skus, which count for "
            f"nothing: {listed(names, quoted=False)}{more}. If you buy any of them, correct its key or add it to skus."
        )

    def _near_keys(self, plan: PartitionPlan) -> Iterator[str]:
        loose_keys = {"near_sku": loose("sku"), "near_location": loose("location")}
        unmatched = self._keys.select(KEY).with_columns(**loose_keys)
        found = []
        for partition in plan.partitions:
            ours = convert_keys(plan.raw_rows(partition), plan.layout).with_columns(**loose_keys)
            located = unmatched.join(ours, on=list(loose_keys), suffix="_ours")
            unlocated = unmatched.filter(pl.col("location").is_null())
            general = unlocated.join(ours.unique("sku"), on="near_sku", suffix="_ours")
            for pairs in (located, general):
                found += [pairs.select(kind=pl.lit(name), theirs=name, ours=f"{name}_ours") for name in KEY]
        pairs = pl.concat(found).filter(pl.col("theirs") != pl.col("ours")).unique().sort("kind", "theirs", "ours")
        if pairs.is_empty():
            return
        shown = "; ".join(f"{kind} '{theirs}' for '{ours}'" for kind, theirs, ours in pairs.head(_SHOWN).iter_rows())
        yield (
            f"{self._table} has {count_of(pairs.height, 'key')} that skus spells otherwise, whose lines were not "
            f"used: {shown}{'; ...' * (pairs.height > _SHOWN)}. Make them the same in both."
        )
