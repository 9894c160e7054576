"""A wheel and a git install each work away from the checkout."""

import shutil
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from pathlib import Path

import pytest

from support.runs import Run

ROOT = Path(__file__).parent.parent
FOLDERS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]
OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]


def call(*command, cwd):
    found = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert found.returncode == 0, found.stderr
    return found.stdout


@pytest.fixture
def source(tmp_path):
    for folder in FOLDERS.values():
        # Without the editors' links, which an archive or a checkout on Windows may lack.
        shutil.copytree(
            ROOT / folder,
            tmp_path / "source" / folder,
            ignore=lambda at, names: [name for name in names if name == "__pycache__" or Path(at, name).is_symlink()],
        )
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, tmp_path / "source")
    return tmp_path / "source"


def install_and_run_the_example(target, folder):
    """In a new environment, which borrows our dependencies but not our editable install."""
    call(sys.executable, "-m", "venv", "--without-pip", "environment", cwd=folder)
    (packages,) = folder.glob("environment/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    tools = folder / "environment" / "bin"
    call(tools / "python", "-m", "pip", "install", "--ignore-installed", *OFFLINE, target, cwd=folder)
    shutil.rmtree(folder / "source")
    assert str(packages) in call(
        tools / "python", "-c", "import newsvendor.flows as it; print(it.__file__)", cwd=folder
    )
    call(tools / "newsvendor", "init", "demo", cwd=folder)
    call(tools / "newsvendor", "run", "demo", "--out", "out", "--direct", cwd=folder)
    return Run(folder / "out").manifest["rows_solved"]


def test_wheel(source, tmp_path):
    expected = {
        f"{package.replace('.', '/')}/{file.relative_to(source / folder).as_posix()}"
        for package, folder in FOLDERS.items()
        for file in (source / folder).rglob("*.*")
    }
    call(sys.executable, "-m", "pip", "wheel", *OFFLINE, source, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected
    assert install_and_run_the_example(wheel, tmp_path) == 99


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_git_url(source, tmp_path):
    call("git", "init", cwd=source)
    call("git", "add", ".", cwd=source)
    call(
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@localhost",
        "commit",
        "--no-gpg-sign",
        "-m",
        "all",
        cwd=source,
    )
    assert install_and_run_the_example(f"git+{source.as_uri()}", tmp_path) == 99
