"""Measures speed and memory, and prints the table in docs/performance.md. Name benchmarks to run only those."""

import os
import platform
import sys
import tempfile
from pathlib import Path

import chain
import in_memory
import limits
import reading
import season
import sources
import whole_runs

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        chain.chain_night,
        chain.chain_ahead,
        sources.chain_from_postgres,
        chain.small_shop,
        chain.large_chain,
        in_memory.classical,
        in_memory.balking,
        season.markdowns,
        season.second_order,
        reading.clean_csv,
        whole_runs.normal_run,
        whole_runs.risk,
        whole_runs.mixed_run,
        whole_runs.scale,
        whole_runs.history,
        whole_runs.daily_history,
        whole_runs.budget,
        whole_runs.many_groups,
        whole_runs.overlapping_groups,
        limits.store_sizes,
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
