"""A machine that is short of something costs no result."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from scenes import SMALL, save

from istadeblur import _jit
from istadeblur.budget import Budget, default_memory
from istadeblur.files import limits
from istadeblur.settings import Resources


def doubled(number):
    return 2 * number


def test_a_damaged_cache_is_mended_and_an_unwritable_one_passed_by(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert _jit.kernel(doubled)(2) == 4
    for pattern in ("*.nbc", "*.nbi"):
        (stored,) = tmp_path.rglob(pattern)
        stored.write_bytes(stored.read_bytes()[:40])
        assert _jit.kernel(doubled)(3) == 6
        mended = _jit.kernel(doubled)
        assert (mended(4), len(mended.stats.cache_hits)) == (8, 1)
    stored.unlink()
    stored.mkdir()  # unlike permissions, this also stops root
    assert _jit.kernel(doubled)(5) == 10


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize(("redirection", "code"), [(">/dev/full", 1), (">&- 2>&-", 0), ("|:", 0)])
def test_a_lost_stdout_stops_no_batch(tmp_path, redirection, code):
    for name in ("a.png", "b.png"):
        save(tmp_path / name, SMALL)
    line = f"'{sys.executable}' -m istadeblur blur . --psf disk:2 --json {redirection}"
    ran = subprocess.run(line, shell=True, cwd=tmp_path, capture_output=True, text=True)
    assert (ran.returncode, "Error" in ran.stderr, len(os.listdir(tmp_path))) == (code, False, 4)


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/slurm/job/step", {"slurm/job/step/memory.max": "max", "slurm/job/memory.max": 2**30}),
        ("5:cpu:/\n4:memory:/docker/id", {"memory/memory.limit_in_bytes": 2**30}),
    ],
)
def test_the_budget_is_half_of_a_cgroups_limit(tmp_path, monkeypatch, own, files):
    for name, content in {"own": own, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(limits, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(limits, "_ALL_GROUPS", tmp_path)
    assert (limits.installed_memory(), default_memory()) == (2**30, 2**29)


def test_a_containers_quota_bounds_the_cores(monkeypatch):
    monkeypatch.setattr("loky.backend.context._cpu_count_cgroup", lambda cores: 1)
    assert Budget.of(Resources()).jobs == 1


@pytest.mark.parametrize("words", ["--plot p.png", "--report r.html"])
def test_drawing_counts_against_the_budget(shell, words):
    save("a.png", SMALL)
    assert shell("restore a.png --sigma 1 --max-memory 300M").code == 0
    assert "at least 400M" in shell(f"restore a.png --sigma 1 --max-memory 300M {words}").err
