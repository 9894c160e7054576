"""A chain's night from PostgreSQL, beside the same from Parquet."""

import runpy
from collections.abc import Iterator
from pathlib import Path

from chain import SETTINGS, chain_tables
from measuring import Line
from whole_runs import run_cost, write_input

import newsvendor

_SERVER = Path(__file__).parent.parent / "tests" / "support" / "postgres.py"


def chain_from_postgres(folder: Path) -> Iterator[Line]:
    server = runpy.run_path(str(_SERVER))
    work = "A chain's night from PostgreSQL"
    if not server["postgres_tools"]():
        yield Line(work, "not measured: PostgreSQL is not installed", "", "", "", None)
        return
    tables = chain_tables(40, 500, 365)
    files = run_cost(write_input(folder, SETTINGS, **tables))
    expected = newsvendor.open_run(folder / "out").manifest["totals"]
    with server["postgres_server"]() as database:
        server["load"](database, **tables)
        sources = (f'[sources.{name}]\ndatabase = "{database}"\nquery = "SELECT * FROM {name}"\n' for name in tables)
        ours = run_cost(write_input(folder, SETTINGS + "".join(sources)))
    assert newsvendor.open_run(folder / "out").manifest["totals"] == expected
    ratio = ours.seconds / files.seconds
    yield Line(
        work,
        f"{ours.seconds:.1f} s, {ours.gibibytes:.2f} GiB",
        f"from Parquet, {files.seconds:.1f} s",
        f"{ratio:.2f}× as long",
        "1.33×, 2 GiB",
        ratio <= 4 / 3 and ours.gibibytes < 2,
    )
