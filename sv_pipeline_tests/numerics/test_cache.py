"""Compiled kernels are kept wherever they can be, and never outlive the code that they call."""

import ctypes
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

import sv_pipeline
from sv_pipeline.models.sv.qml_likelihood import KalmanLikelihood
from sv_pipeline.numerics import cache
from sv_pipeline.numerics.machine_code import MachineCode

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


def append_comment(file):
    file.write_text(file.read_text() + "# a later release\n")


def test_only_a_change_to_an_imported_file_clears_the_cache(installed):
    assert [was_cached(installed), was_cached(installed)] == [False, True]
    append_comment(installed / "numerics" / "distributions.py")
    assert was_cached(installed)
    append_comment(installed / "numerics" / "cache.py")
    assert not was_cached(installed)


def test_a_later_release_shares_no_cache_file_with_an_earlier_one(installed):
    """Else a disk that fills between the index and the machine code would leave the old code in use."""
    was_cached(installed)
    earlier = {file: file.read_bytes() for file in installed.rglob("*.nb?")}
    append_comment(installed / "numerics" / "cache.py")
    was_cached(installed)
    assert {file: file.read_bytes() for file in earlier} == earlier
    assert len(list(installed.rglob("*.nb?"))) == 2 * len(earlier) > 0


def test_where_the_package_cannot_be_written_the_users_folder_serves(installed):
    (installed / "numerics" / "__pycache__").touch()  # a file in the folder's place stops root too
    assert [was_cached(installed), was_cached(installed)] == [False, True]


def test_with_nowhere_to_write_a_kernel_still_runs(installed):
    (installed / "numerics" / "__pycache__").touch()
    (installed.parent / "user").touch()
    assert not was_cached(installed)


def test_the_fingerprint_follows_every_import_of_the_package():
    """It reads only imports that begin with `from sv_pipeline`, so no other form may be used."""
    other_form = re.compile(rb"^(import sv_pipeline|from \.)", re.MULTILINE)
    assert [file for file in PACKAGE.rglob("*.py") if other_form.search(file.read_bytes())] == []
    assert PACKAGE / "bundled.py" in cache._imported_by(PACKAGE / "home.py")
    grid = PACKAGE / "models" / "sv" / "grid.py"
    assert PACKAGE / "numerics" / "kernel.py" in cache._imported_by(grid)


def test_machine_code_is_read_back_unless_its_file_is_damaged(tmp_path):
    file, compiled = tmp_path / "answer.code", []

    def source():
        compiled.append(file)
        return "define i64 @run() { ret i64 42 }"

    def answer():
        code = MachineCode(source, file)
        return ctypes.CFUNCTYPE(ctypes.c_int64)(code.address)(), len(compiled)

    assert [answer(), answer()] == [(42, 1), (42, 1)]
    file.write_bytes(file.read_bytes()[:-1])
    assert [answer(), answer()] == [(42, 2), (42, 2)]


def test_a_likelihood_is_kept_under_its_own_values_and_a_users_is_not_kept():
    @dataclass(frozen=True)
    class Mine(KalmanLikelihood):
        pass

    likelihoods = KalmanLikelihood(1, 0), KalmanLikelihood(1, 0), KalmanLikelihood(2, 0), Mine(1, 0)
    first, same, other, mine = (cache.file_for(cache.file_for, likelihood) for likelihood in likelihoods)
    assert first == same != other
    assert mine is None
