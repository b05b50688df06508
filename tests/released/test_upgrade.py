"""`pip install --upgrade` from a git URL replaces the last release by the last commit."""

import io
import os
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
RELEASE = "4eccf96"


def git(*arguments):
    return subprocess.run(["git", "-C", ROOT, *arguments], capture_output=True).stdout


def committed_code(commit):
    archive = zipfile.ZipFile(io.BytesIO(git("archive", "--format=zip", f"{commit}:rationalkernels")))
    return {name: archive.read(name) for name in archive.namelist() if name.endswith(".py")}


def installed_code(environment):
    (package,) = environment.glob("lib/python*/site-packages/rationalkernels")
    files = {str(path.relative_to(package)): path for path in package.rglob("*.py")}
    return {name: path.read_bytes() for name, path in files.items() if not name.startswith("grammars/")}


def test_an_upgrade_replaces_the_code(tmp_path):
    if not shutil.which("git") or not git("rev-parse", "--verify", f"{RELEASE}^{{commit}}"):
        pytest.skip("the git history is absent")
    venv.create(tmp_path, symlinks=True)
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def install(*arguments):
        command = [sys.executable, "-m", "pip", "--python", tmp_path, "install", "--no-compile", *arguments]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=variables)
        assert done.returncode == 0, done.stderr

    install("hatchling")  # Once for both builds.
    for revision in (RELEASE, "HEAD"):
        commit = git("rev-parse", revision).decode().strip()
        install("--upgrade", "--no-deps", "--no-build-isolation", f"git+{ROOT.as_uri()}@{commit}")
        assert installed_code(tmp_path) == committed_code(commit), revision
