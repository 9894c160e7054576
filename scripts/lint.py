"""Run ruff on all code, then mypy and import-linter on the source."""

import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def assemble_package(into: Path) -> None:
    """Lay the four source folders out as they install, since neither checker follows `package-dir`."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    for package, folder in project["tool"]["setuptools"]["package-dir"].items():
        shutil.copytree(ROOT / folder, into.joinpath(*package.split(".")))
    shutil.copy(ROOT / "pyproject.toml", into)


def main() -> int:
    tools = Path(sys.executable).parent
    with tempfile.TemporaryDirectory() as folder:
        assemble_package(Path(folder))
        checks: list[tuple[list[str | Path], str | Path]] = [
            ([tools / "ruff", "check", "."], ROOT),
            ([tools / "ruff", "format", "--check", "."], ROOT),
            ([tools / "mypy", "--cache-dir", ROOT / ".mypy_cache", "-p", "newsvendor"], folder),
            ([tools / "lint-imports", "--no-cache"], folder),
        ]
        failures = [subprocess.run(command, cwd=place, check=False).returncode for command, place in checks]
    return int(any(failures))


if __name__ == "__main__":
    sys.exit(main())
