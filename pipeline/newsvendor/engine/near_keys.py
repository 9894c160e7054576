"""Names the keys of a side table that match no row of `skus` but nearly do. They are never merged."""

import polars as pl

from newsvendor.engine.plan import PartitionPlan
from newsvendor.portfolio.keys import loose
from newsvendor.readers.conversion import convert_keys
from newsvendor.schemas.table import KEY
from newsvendor.wording import count_of

_MOST_KEYS = 500_000  # kept in memory
_SHOWN = 5


class NearKeys:
    def __init__(self, table: str) -> None:
        self._table, self._keys = table, pl.DataFrame(schema=dict.fromkeys(KEY, pl.String))

    def add(self, unknown: pl.DataFrame) -> None:
        if unknown.height and self._keys.height < _MOST_KEYS:
            self._keys = pl.concat([self._keys, unknown.select(KEY).drop_nulls("sku")]).unique()

    def notices(self, plan: PartitionPlan) -> list[str]:
        if self._keys.is_empty():
            return []
        marks = {"near_sku": loose("sku"), "near_location": loose("location")}
        strays, found = self._keys.with_columns(**marks), []
        for partition in plan.partitions:
            ours = convert_keys(plan.raw_rows(partition), plan.layout).with_columns(**marks)
            located = strays.join(ours, on=list(marks), suffix="_ours")
            general = strays.filter(pl.col("location").is_null()).join(
                ours.unique("sku"), on="near_sku", suffix="_ours"
            )
            for pairs in (located, general):
                found += [pairs.select(kind=pl.lit(name), theirs=name, ours=f"{name}_ours") for name in KEY]
        pairs = pl.concat(found).filter(pl.col("theirs") != pl.col("ours")).unique().sort("kind", "theirs", "ours")
        if pairs.is_empty():
            return []
        shown = "; ".join(f"{kind} '{theirs}' for '{ours}'" for kind, theirs, ours in pairs.head(_SHOWN).iter_rows())
        return [
            f"{self._table} has {count_of(pairs.height, 'key')} that skus spells otherwise, whose lines were not "
            f"used: {shown}{'; ...' * (pairs.height > _SHOWN)}. Make them the same in both."
        ]
