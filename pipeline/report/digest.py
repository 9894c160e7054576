"""What the report needs from one partition."""

from collections.abc import Mapping
from typing import Any

import polars as pl


def digest_of(tables: Mapping[str, pl.DataFrame]) -> dict[str, Any]:
    return {"rows": {name: frame.height for name, frame in tables.items()}}
