"""A run that fails or is killed at each storage operation in turn leaves a whole run, and the next one succeeds.

A kill is played in this process: from that operation on, none reaches the store, so no clean-up can. Solving
hundreds of times would be slow, so every operation is tried on a night that stores a table solved earlier, through
the same staging, audit, publishing and clean-up. The whole command is tried at a seeded sample of its operations.
Requests that only read a bucket are sampled too: a kill there leaves what a kill at the next write does.
"""

import io
import itertools
import json
import random
from contextlib import suppress

import polars as pl
import pytest

from newsvendor.engine.execution.checkpoints import read_checkpoints, write_checkpoint, write_parts
from newsvendor.engine.execution.runners import DirectRunner
from newsvendor.engine.stages.open_files import opened_input
from newsvendor.engine.stages.publish import pending_run
from newsvendor.errors import InputError
from newsvendor.store import storage_path
from support.faults import FAULTS, Killed
from support.rows import PLAIN
from support.runs import NO_GRIDS, cli, run

OURS = {".lock", "latest", "latest.json", "runs", "runs.parquet"}


@pytest.fixture
def solved(tmp_path):
    return run(tmp_path, [PLAIN], f"{NO_GRIDS}[run]\nkeep_runs = 1\nworkers = 1")


def whole_run(out):
    """The published run's id, once all of it has been read as a dashboard would."""
    root = storage_path(out)
    pointer = json.loads((root / "latest.json").read())
    for path in [pointer["path"]] if out.startswith("s3://") else [pointer["path"], "latest"]:
        manifest = json.loads((root / path / "manifest.json").read())
        assert (root / path / "report.html").read()
        for table, facts in manifest["tables"].items():
            rows = pl.concat(
                pl.read_parquet(io.BytesIO((root / path / table / part).read())) for part in facts["parts"]
            )
            assert rows["run_id"].to_list() == [manifest["run_id"]] * facts["rows"]
    return pointer["run_id"]


def try_faults(night, out, fault, chosen):
    """`night` says whether it published. `chosen` gives the faults to try, for a night of so many operations."""
    assert night()
    fault.arm(None, None)
    assert night()
    faults, before, outcomes = chosen(next(fault.steps)), whole_run(out), set()
    for step, kind in faults:
        fault.arm(step, kind)
        published = None
        with suppress(Killed):
            published = night()
        assert fault.struck, (step, kind)
        fault.arm(None, None)
        after = whole_run(out)
        assert published in (None, after != before), (step, kind)
        outcomes.add(after != before)

        assert night(), (step, kind)
        before = whole_run(out)
        assert before != after and (storage_path(out) / "runs").names() == [before], (step, kind)
        assert set(storage_path(out).names()) <= OURS, (step, kind)
    return outcomes


def test_each_operation_in_turn(solved, store, tmp_path):
    (out, fault), seeded, tables = store, random.Random(12), {"policies": pl.read_parquet(solved.folder / "policies")}

    def night():
        with (
            suppress(OSError, InputError),
            opened_input(str(tmp_path / "in"), None) as run_input,
            pending_run("run", run_input, out) as pending,
        ):
            staging = pending.staging
            (staging.scratch / "rows").write(b"working frame", durable=False)
            checkpoint = read_checkpoints(staging).get(0) or write_checkpoint(
                staging, 0, write_parts(staging, 0, tables), {}, {}
            )
            heading = {"run_id": staging.run_id, "previous_run_id": pending.heading.previous_run_id}
            facts = {"policies": {"rows": tables["policies"].height, "parts": checkpoint["written"]["policies"]}}
            pending.conclude(DirectRunner(), solved.manifest | heading | {"tables": facts}, lambda: "ok")
            return True
        return False

    def chosen(operations):
        if not fault.reads:
            return itertools.product(range(operations), FAULTS)
        steps = sorted({*range(operations)} - fault.reads) + seeded.sample(sorted(fault.reads), 3)
        return [(step, seeded.choice(FAULTS)) for step in steps]

    assert try_faults(night, out, fault, chosen) == {False, True}


@pytest.mark.report
def test_the_whole_command(solved, store, tmp_path):
    (out, fault), seeded = store, random.Random(12)

    def chosen(operations):
        return [(step, seeded.choice(FAULTS)) for step in seeded.sample(range(operations), 1 if fault.reads else 8)]

    assert try_faults(lambda: cli("run", tmp_path / "in", "--out", out, "--direct") == 0, out, fault, chosen)
