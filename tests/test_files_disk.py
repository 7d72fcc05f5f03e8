"""Atomic writes, and arrays that live on disk."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from istadeblur.errors import InputError
from istadeblur.files.atomic import atomic_write
from istadeblur.files.disk import DiskArray
from istadeblur.files.picture import Picture
from istadeblur.files.write import write_picture


@pytest.fixture(params=["nameless", "hidden name"])
def earlier(request, tmp_path, monkeypatch):
    """An earlier output, on a system with and without O_TMPFILE."""
    if request.param == "hidden name":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    (tmp_path / "out").write_bytes(b"earlier")
    return tmp_path / "out"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@contextmanager
def room_for(size):
    """Writes past `size` bytes are cut short and then fail, just as on a full disk."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    # Python would keep a .pyc that was cut short, and fail at every later import.
    with mock.patch("sys.dont_write_bytecode", True):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_write_follows_a_link_and_keeps_the_permissions(earlier):
    earlier.chmod(0o640)
    (link := earlier.with_name("link")).symlink_to(earlier)
    with atomic_write(link) as file:
        file.write(b"new")
    assert contents(earlier.parent) == {"out": b"new", "link": b"new"}
    assert (link.is_symlink(), earlier.stat().st_mode & 0o777) == (True, 0o640)


def test_a_new_file_gets_its_folders_and_ordinary_permissions(earlier):
    path = earlier.parent / "a" / "b" / ("n" * 255)
    with atomic_write(path) as file:
        file.write(b"new")
    assert (path.read_bytes(), path.stat().st_mode) == (b"new", earlier.stat().st_mode)


def test_an_impossible_place_is_one_sentence(earlier):
    with pytest.raises(InputError, match=r"cannot write .*below"), atomic_write(earlier / "below"):
        pass


def test_ctrl_c_leaves_only_the_earlier_file(earlier):
    def interrupted():
        with atomic_write(earlier) as file:
            file.write(b"half")
            signal.default_int_handler(signal.SIGINT, None)

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert contents(earlier.parent) == {"out": b"earlier"}


@pytest.mark.skipif(not hasattr(os, "O_TMPFILE"), reason="elsewhere a hidden file remains")
def test_a_kill_leaves_only_the_earlier_file(tmp_path):
    (tmp_path / "out").write_bytes(b"earlier")
    script = """
import os, pathlib, signal
from istadeblur.files.atomic import atomic_write
with atomic_write(pathlib.Path("out")) as file:
    file.write(bytes(100_000))
    os.kill(os.getpid(), signal.SIGKILL)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=False)
    assert done.returncode == -signal.SIGKILL
    assert contents(tmp_path) == {"out": b"earlier"}


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".bmp", ".ppm", ".fits", ".npy"])
def test_a_full_disk_leaves_only_the_earlier_file(earlier, rng, suffix):
    path = earlier.rename(earlier.with_suffix(suffix))
    picture = Picture(rng.integers(0, 256, (64, 64, 3), dtype=np.uint8), "")
    with pytest.raises(InputError, match="cannot write"), room_for(4000):
        write_picture(path, picture)
    assert contents(path.parent) == {path.name: b"earlier"}


@settings(max_examples=150)
@given(st.data(), st.sampled_from([(40,), (9, 30), (7, 20, 3), (2, 3, 5, 24, 1)]))
def test_a_disk_array_indexes_as_numpy_does(data, shape):
    expected = np.arange(np.prod(shape), dtype=np.float32).reshape(shape)
    disk = DiskArray.temporary(shape, np.float32)
    disk[...] = expected
    index = data.draw(arrays.basic_indices(shape, allow_newaxis=False))
    np.testing.assert_array_equal(disk[index], expected[index], strict=True)
    disk[index] = expected[index] = -1 - expected[index]
    assert np.array_equal(disk[...], expected)


def test_threads_may_write_different_samples_of_the_same_pixels(tmp_path):
    disk = DiskArray.temporary((200, 50, 8), np.uint8, tmp_path)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda sample: disk.__setitem__((..., sample), sample), range(8)))
    assert np.all(disk[...] == np.arange(8))
    assert not contents(tmp_path)


def test_a_full_disk_raises_in_a_disk_array():
    disk = DiskArray.temporary((100, 100), np.uint8)
    with pytest.raises(OSError, match="too large"), room_for(4000):
        disk[...] = 1
