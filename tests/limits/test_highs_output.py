"""HiGHS's own prints stay out of standard output, and everyone else's reach it."""

import json
import subprocess
import sys
from pathlib import Path

from support.runs import COMMAND

CASE = Path(__file__).parents[1] / "cases" / "highs_prints"
THREADS = """
import ctypes, sys, highspy, newsvendor, polars as pl
from concurrent.futures import ThreadPoolExecutor

puts = ctypes.CDLL(None).puts
run = highspy.Highs.run

def noisy(solver):
    sys.stdout.write("python ")
    puts(b"c")
    return run(solver)

def solve(_):
    tables = {name: pl.read_csv(f"{sys.argv[1]}/{name}.csv") for name in ("skus", "budgets", "shared_limits")}
    newsvendor.solve(**tables)

highspy.Highs.run = noisy
puts(b"before")
with ThreadPoolExecutor(2) as pool:
    list(pool.map(solve, range(2)))
puts(b"after")
"""


def test_run_json_prints_only_json(tmp_path):
    printed = subprocess.check_output([*COMMAND, "run", CASE, "--out", tmp_path, "--direct", "--json"])
    assert json.loads(printed)["rows_solved"] == 12


def test_other_output_survives_solves_that_overlap():
    words = subprocess.check_output([sys.executable, "-c", THREADS, CASE], text=True).split()
    solves = words.count("python")
    assert solves >= 2
    assert [word for word in words if word != "python"] == ["before", *["c"] * solves, "after"]
