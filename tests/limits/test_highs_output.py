"""HiGHS's own prints stay out of standard output, and everyone else's reach it."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from support.runs import COMMAND

CASE = Path(__file__).parents[1] / "cases" / "highs_prints"
THREADS = """
import ctypes, sys, threading
from newsvendor.planning.limits import highs_output

if sys.argv[1] == "descriptor":
    highs_output._stream_variable = lambda: None
puts, entered, left = ctypes.CDLL(None).puts, threading.Event(), threading.Event()

def outlast():
    with highs_output.without_highs_output():
        entered.set()
        left.wait()
        puts(b"HighsMipSolverData::late")

puts(b"before")
with highs_output.without_highs_output():
    (thread := threading.Thread(target=outlast)).start()
    entered.wait()
    print("python", flush=True)
    puts(b"HighsMipSolverData::early")
    puts(b"c")
left.set()
thread.join()
with highs_output.without_highs_output():
    puts(b"again")
puts(b"after")
"""


def test_run_json_prints_only_json(tmp_path):
    printed = subprocess.check_output([*COMMAND, "run", CASE, "--out", tmp_path, "--direct", "--json"])
    assert json.loads(printed)["rows_solved"] == 12


@pytest.mark.parametrize("diverted", ["stream", "descriptor"])
def test_other_output_survives_solves_that_overlap(diverted):
    printed = subprocess.check_output([sys.executable, "-c", THREADS, diverted], text=True)
    assert printed.split() == ["before", "python", "c", "again", "after"]
