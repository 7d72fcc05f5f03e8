"""Copies of the process change no answer, and leave nothing behind."""

import json
import subprocess
import sys
import textwrap

import numpy as np
import pytest
from scenes import ROOT

from istadeblur import budget, cores

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only there does the command fork")


def in_a_fresh_process(body):
    """pytest has threads, beside which a fork is not safe."""
    script = "import json, os, psutil, time\nfrom istadeblur.cores import forked_out\n"
    script += "original = os.getpid()\n" + textwrap.dedent(body)
    script += "print(json.dumps([answer, len(psutil.Process().children())]))"
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert ran.stderr == b""
    answer, copies_left = json.loads(ran.stdout)
    assert copies_left == 0
    return answer


@on_linux
def test_without_room_for_a_copy_the_process_works_alone():
    answer = in_a_fresh_process("""
        def refuse():
            raise BlockingIOError
        os.fork = refuse
        answer = forked_out(abs, [-1, -2, -3], 2, lambda number: None)
    """)
    assert answer == [1, 2, 3]


@on_linux
def test_copies_share_the_items_and_keep_their_order():
    answer = in_a_fresh_process("""
        def square(n):
            time.sleep(0.1)
            return n * n, os.getpid()
        answer = forked_out(square, range(7), 2, lambda number: None)
    """)
    squares, workers = zip(*answer, strict=True)
    assert squares == (0, 1, 4, 9, 16, 25, 36)
    assert len(set(workers)) > 1


@on_linux
@pytest.mark.parametrize("mishap", ["os.kill(os.getpid(), 9)", "1 / 0"])
def test_what_a_copy_fails_at_is_redone(mishap):
    answer = in_a_fresh_process(f"""
        def square(n):
            time.sleep(0.05)
            return n * n if os.getpid() == original else {mishap}
        answer = forked_out(square, range(5), 2, lambda number: None)
    """)
    assert answer == [0, 1, 4, 9, 16]


@on_linux
@pytest.mark.parametrize("is_forking", [False, True])
def test_an_interruption_ends_the_copies(is_forking):
    answer = in_a_fresh_process(f"""
        import signal
        signal.signal(signal.SIGINT, signal.default_int_handler)
        def interrupt(*number):
            signal.raise_signal(signal.SIGINT)
        if {is_forking}:
            os.register_at_fork(after_in_child=interrupt, after_in_parent=interrupt)
        try:
            forked_out(time.sleep, [600] * 3, 2, print if {is_forking} else interrupt)
        except KeyboardInterrupt:
            answer = "interrupted"
    """)
    assert answer == "interrupted"


@pytest.mark.parametrize(
    ("is_safe", "jobs", "megabytes", "copies"),
    [
        (False, 4, 8000, 0),
        (True, 1, 8000, 0),
        (True, 4, 700, 0),
        (True, 4, 900, 1),
        (True, 64, 8000, 3),
    ],
)
def test_copies_stay_within_the_budget(monkeypatch, is_safe, jobs, megabytes, copies):
    monkeypatch.setattr(cores, "can_fork", lambda: is_safe)
    monkeypatch.setattr(budget, "_resident_bytes", lambda: 300 * 2**20)
    assert budget.Budget(jobs, megabytes * 2**20).copies == copies


def test_the_command_finds_the_same_shake_on_any_number_of_cores(tmp_path):
    for jobs in (1, 3):
        words = [
            "restore",
            ROOT / "sample_images/shaken_blurred.png",
            "--jobs",
            str(jobs),
            "-o",
            f"{jobs}.npy",
        ]
        words += ["--save-psf", f"psf{jobs}.npy"]
        subprocess.run([sys.executable, "-m", "istadeblur", *words], cwd=tmp_path, check=True)
    for name in ("{}.npy", "psf{}.npy"):
        np.testing.assert_array_equal(*(np.load(tmp_path / name.format(n)) for n in (1, 3)))


def test_a_first_run_compiles_just_what_a_shaken_photo_needs():
    photo = str(ROOT / "sample_images/shaken_blurred.png")
    answer = in_a_fresh_process(f"""
        import gc, istadeblur, numba, numpy, PIL.Image
        from istadeblur.cli import first_run
        def loaded():
            loops = (o for o in gc.get_objects() if isinstance(o, numba.core.dispatcher.Dispatcher))
            ours = (o for o in loops if o.stats.cache_path)
            return sorted(f"{{o.__name__}}{{each}}" for o in ours for each in o.signatures)
        for task in first_run.TASKS:
            task()
        answer = [loaded()]
        istadeblur.restore(numpy.asarray(PIL.Image.open({photo!r})), channel_axis=-1)
        answer.append(loaded())
    """)
    assert answer[0] == answer[1] != []


@pytest.mark.parametrize(("length", "count"), [(37, 1), (37, 1.2), (101, 5), (9, 8)])
def test_bands_cover_a_length_once(length, count):
    places = np.arange(length)
    bands = cores.in_bands(lambda read, kept: places[read][kept], length, count, 4, 8)
    assert np.concatenate(bands).tolist() == places.tolist()
    assert all(band[0] % 4 == 0 for band in bands)
