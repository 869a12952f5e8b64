"""Compiled kernels are kept wherever they can be, and never outlive the code that they call."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sv_pipeline
from sv_pipeline.numerics import cache

PACKAGE = Path(sv_pipeline.__file__).parent
USE = "from sv_pipeline.numerics.kernel import aligned; print(aligned(3, 4).size, aligned.stats.cache_hits.total())"


@pytest.fixture
def installed(tmp_path):
    copy = tmp_path / "sv_pipeline"
    shutil.copytree(PACKAGE / "numerics", copy / "numerics", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "__init__.py").touch()
    return copy


def was_cached(installed):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(installed.parent / "user"))
    size, hits = subprocess.check_output([sys.executable, "-c", USE], cwd=installed.parent, env=environment).split()
    assert int(size) == 12
    return bool(int(hits))


def test_a_change_to_another_file_clears_the_cache(installed):
    assert [was_cached(installed), was_cached(installed)] == [False, True]
    (installed / "numerics" / "laws.py").write_text("# a later release")
    assert not was_cached(installed)


def test_where_the_package_cannot_be_written_the_users_folder_serves(installed):
    (installed / "numerics" / "__pycache__").touch()  # a file in the folder's place stops root too
    assert [was_cached(installed), was_cached(installed)] == [False, True]


def test_with_nowhere_to_write_a_kernel_still_runs(installed):
    (installed / "numerics" / "__pycache__").touch()
    (installed.parent / "user").touch()
    assert not was_cached(installed)


def test_the_stamp_covers_every_kernel():
    with_kernels = [file for file in PACKAGE.rglob("*.py") if b"kernel\ndef " in file.read_bytes()]
    assert {file.relative_to(PACKAGE).parts[0] for file in with_kernels} <= set(cache._COMPILED)
