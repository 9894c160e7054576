"""A wheel and a git install each work away from the checkout."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from pathlib import Path

import pytest

from support.runs import Run

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
FOLDERS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]
OFFLINE = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]


def call(*command, cwd):
    environment = os.environ | {"PYTHONPATH": ""}  # which could lead back to the checkout
    found = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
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


def shipped_files(source):
    """Return the content of each file that belongs in the package, by its path there."""
    return {
        f"{package.replace('.', '/')}/{file.relative_to(source / folder).as_posix()}": file.read_bytes()
        for package, folder in FOLDERS.items()
        for file in (source / folder).rglob("*.*")
    }


def install_and_run(target, folder, *init_options):
    """Use a new environment, which borrows our dependencies but not our editable install."""
    call(sys.executable, "-m", "venv", "--without-pip", "environment", cwd=folder)
    (packages,) = folder.glob("environment/lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    tools = folder / "environment" / "bin"
    call(tools / "python", "-m", "pip", "install", "--ignore-installed", "--no-compile", *OFFLINE, target, cwd=folder)
    installed = {
        file.relative_to(packages).as_posix(): file.read_bytes() for file in packages.glob("newsvendor/**/*.*")
    }
    assert installed == shipped_files(folder / "source")
    shutil.rmtree(folder / "source")
    assert str(packages) in call(
        tools / "python", "-c", "import newsvendor.flows as it; print(it.__file__)", cwd=folder
    )
    call(tools / "newsvendor", "init", "demo", *init_options, cwd=folder)
    call(tools / "newsvendor", "run", "demo", "--out", "out", "--direct", cwd=folder)
    return Run(folder / "out")


def test_wheel(source, tmp_path):
    expected = set(shipped_files(source))
    call(sys.executable, "-m", "pip", "wheel", *OFFLINE, source, cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == expected
    assert install_and_run(wheel, tmp_path).manifest["rows_solved"] == 114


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
    # It has the same files as the wheel, byte for byte, so the example needn't be solved again.
    assert install_and_run(f"git+{source.as_uri()}", tmp_path, "--minimal").policy("101")["order_quantity"] == 120
