"""Order quantities for a whole portfolio of perishable and seasonal SKUs.

    result = newsvendor.solve(skus)           # tables in memory
    result = newsvendor.run("input", "out")   # files in, and a published run out
    result = newsvendor.open_run("out")       # a run that was published earlier
    newsvendor.accept("out")                  # its orders were sent, so later runs count on them
    newsvendor.amend("out", changes)          # a sent order was cut, moved or cancelled

    result.policies                           # what to order; every output table is there by its name
    result.explain("roses"), result.plot("roses")

Start with `help(newsvendor.solve)`. The public interface is what this module exports, `newsvendor.schemas` and
`newsvendor.flows`. Other submodules are not.
"""

import importlib
from typing import TYPE_CHECKING

from newsvendor.errors import BlockedError, InputError
from newsvendor.version import VERSION

if TYPE_CHECKING:
    from newsvendor.api import accept, amend, open_run, run, solve
    from newsvendor.result import Result

__all__ = ["BlockedError", "InputError", "Result", "accept", "amend", "open_run", "run", "solve"]
__version__ = VERSION


def __getattr__(name: str) -> object:
    # Loaded on first use, so that `newsvendor --help` doesn't wait for polars and SciPy.
    if name in __all__:
        return getattr(importlib.import_module("newsvendor.api"), name)
    raise AttributeError(f"module 'newsvendor' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
