"""Measures speed and memory, and prints the table in docs/performance.md. Name benchmarks to run only those."""

import os
import platform
import sys
import tempfile
from pathlib import Path

import chain
import in_memory
import reading
import season
import whole_runs

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        season.seasons_buy,
        chain.small_shop,
        chain.chain_night,
        whole_runs.normal_run,
        whole_runs.mixed_run,
        chain.chain_ahead,
        chain.chain_from_postgres,
        chain.large_chain,
        whole_runs.daily_history,
        whole_runs.scale,
        whole_runs.budget,
        whole_runs.many_groups,
        whole_runs.overlapping_groups,
        in_memory.classical,
        in_memory.markdowns,
        in_memory.balking,
        reading.clean_csv,
        whole_runs.prefect,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"No benchmark is named {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Work | Ours | Against | Result | Target |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or BENCHMARKS:
        with tempfile.TemporaryDirectory() as folder:
            for line in BENCHMARKS[name](Path(folder)):
                print(line, flush=True)
