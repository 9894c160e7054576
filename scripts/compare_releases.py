"""Shows where the working tree's results differ from those of a git revision. A refactoring should show nothing.

Each input folder is run twice into one output folder, and backtested if it has a history. Every table, the manifest
and the explanations of the first SKUs are compared exactly.
"""

import argparse
import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import polars as pl

ROOT = Path(__file__).resolve().parents[1]
VARYING = {"run_id", "previous_run_id", "started_at", "finished_at", "version", "tables"}


def record(folder: Path, out: Path) -> None:
    """Write what the importable `newsvendor` makes of an input folder, without what varies between runs."""
    import newsvendor
    from newsvendor.cli.main import main

    out.mkdir(parents=True)
    warnings.simplefilter("ignore")
    commands = [["run"], ["run"], *[["backtest", "--periods", "3"]] * any(folder.glob("history*"))]
    for number, (command, *options) in enumerate(commands):
        published = out / "published" / command
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            facts = {"exit": main([command, str(folder), "--out", str(published), "--direct", *options])}
        if not facts["exit"]:
            result = newsvendor.open_run(published)
            facts |= {key: value for key, value in result.manifest.items() if key not in VARYING}
            for table in result.manifest["tables"]:
                getattr(result, table).drop("run_id").write_parquet(out / f"{number}-{command}-{table}.parquet")
            for key in result.policies.select("sku", "location").head(8).rows() if command == "run" else ():
                facts[f"explain {key}"] = result.explain(*key).replace(result.manifest["run_id"], "")
        (out / f"{number}-{command}.json").write_text(json.dumps(facts))
    shutil.rmtree(out / "published", ignore_errors=True)


def differences(old: Path, new: Path) -> list[str]:
    """Return the columns and keys of a recorded file that differ. Those that only the new one has are additions."""
    if not new.exists():
        return ["the whole file"]
    if old.suffix == ".json":
        before, after = (json.loads(each.read_text()) for each in (old, new))
        return [key for key in before if before[key] != after.get(key)]
    was, now = pl.read_parquet(old), pl.read_parquet(new)
    return [column.name for column in was if column.name not in now or not column.equals(now[column.name])]


def _record_with(source: Path, folders: list[Path], out: Path) -> None:
    environment = os.environ | {"PYTHONPATH": str(source / "pipeline")}
    subprocess.run(
        [sys.executable, __file__, "--record", str(out), "", *map(str, folders)], env=environment, check=True
    )


def _name(folder: Path) -> str:
    return "-".join(folder.resolve().parts[-3:])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision")
    parser.add_argument("folders", nargs="*", type=Path, metavar="INPUT")
    parser.add_argument("--keep", type=Path, help="a folder in which the revision's results are kept for next time")
    parser.add_argument("--record", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.record:
        for folder in given.folders:
            record(folder, given.record / _name(folder))
        return 0
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary)
        old, new = (given.keep or work) / given.revision, work / "working tree"
        archive = subprocess.run(["git", "archive", given.revision], cwd=ROOT, check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x", "-C", work], input=archive, check=True)
        _record_with(work, [folder for folder in given.folders if not (old / _name(folder)).exists()], old)
        _record_with(ROOT, given.folders, new)
        files = [file for folder in given.folders for file in sorted((old / _name(folder)).iterdir())]
        found = {file.relative_to(old): differences(file, new / file.relative_to(old)) for file in files}
    for file, names in found.items():
        if names:
            print(f"{file}: {', '.join(names)}")
    print(f"{sum(map(bool, found.values()))} of {len(found)} files differ.")
    return any(found.values())


if __name__ == "__main__":
    sys.exit(main())
