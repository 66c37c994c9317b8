import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from sbart_dist import sampler
from sbart_dist.sampler.numerics.cache import cache_folder, reachable_sources

SAMPLER = Path(sampler.__file__).parent
KERNEL = """
import resource, signal
from sbart_dist.sampler.numerics.jit import entry_point

@entry_point
def double(x):
    return 2 * x

signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))  # as with a full quota, no file can take a byte
print(double(21))
"""


@pytest.fixture
def folder_of(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    return cache_folder.__wrapped__


def test_an_edit_to_a_neighbour_moves_the_cache(tmp_path, folder_of):
    (tmp_path / "callee.py").write_text("x = 1")
    before = folder_of(tmp_path)
    assert folder_of(tmp_path) == before
    (tmp_path / "callee.py").write_text("x = 2")
    assert folder_of(tmp_path) != before


def test_an_edit_two_imports_away_moves_the_cache(tmp_path, folder_of, monkeypatch):
    package = tmp_path / "sbart_dist"
    monkeypatch.setattr("sbart_dist.sampler.numerics.cache.PACKAGE", package)
    sources = {"top": "from sbart_dist.middle import code", "middle": "from sbart_dist.low.code import x"}
    for name, source in (sources | {"low": "x = 1"}).items():
        (package / name).mkdir(parents=True)
        (package / name / "code.py").write_text(source)
    before = folder_of(package / "top")
    (package / "low/code.py").write_text("x = 2")
    assert folder_of(package / "top") != before


def test_every_file_with_kernels_is_reached_from_an_entry_point():
    files = {path: path.read_text() for path in SAMPLER.rglob("*.py")}
    folders = {path.parent for path, text in files.items() if "@entry_point" in text}
    entries = [path for folder in folders for path in folder.rglob("*.py")]  # as `cache_folder` takes them
    kernels = {path for path, text in files.items() if "@kernel" in text or "@intrinsic" in text}
    assert len(kernels) > 15 and kernels <= reachable_sources(entries)


@pytest.mark.parametrize("setting", ["CPU_NAME", "CPU_FEATURES"])
def test_another_cpu_gets_another_folder(tmp_path, folder_of, monkeypatch, setting):
    before = folder_of(tmp_path)
    monkeypatch.setattr(numba.config, setting, "another")
    assert folder_of(tmp_path) != before


@pytest.mark.parametrize("cache", ["room", "kernel.py/beneath a file"])
def test_a_cache_that_cannot_be_written_only_warns(tmp_path, cache):
    (tmp_path / "kernel.py").write_text(KERNEL)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)}
    command = [sys.executable, tmp_path / "kernel.py"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "42\n"), done.stderr
    assert str(tmp_path / cache) in done.stderr and "NUMBA_CACHE_DIR" in done.stderr
