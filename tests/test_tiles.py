"""Tiles, cores and clusters change neither the picture nor J."""

import itertools
import logging
import socket

import dask
import numpy as np
import pytest
import tifffile
from distributed import Client, get_task_stream
from scenes import CAMERA, LOPSIDED, blurred, to_bytes

from istadeblur import blur, restore
from istadeblur.render import tiling, workers

WIDE = np.pad(CAMERA, ((0, 145), (0, 361)), "symmetric")


@pytest.fixture
def cut_small(monkeypatch):
    """Call it to make small pictures split into many tiles."""
    return lambda: monkeypatch.setattr(tiling, "_GRID", {2: 96, 3: 32})


@pytest.mark.parametrize(
    ("psf", "boundary"),
    [("gaussian:2", "unknown"), ("motion:9,20", "periodic"), ("disk:3", "reflect")],
)
def test_tiles_leave_no_seam_and_their_j_adds_up(psf, boundary, cut_small):
    y = blur(WIDE, psf, noise=0.01, boundary=boundary.replace("unknown", "reflect"))
    options = {"boundary": boundary, "iterations": 60, "tol": 0}
    whole = restore(y, psf, 1e-3, **options)
    cut_small()
    tiled = restore(y, psf, 1e-3, **options)
    assert 0 < np.quantile(abs(tiled.image - whole.image), 0.999) < 2 / 255
    assert tiled.history.objective[-1] == pytest.approx(whole.history.objective[-1], 0.01)


def test_hurried_tiles_come_near_a_long_run_and_their_flags_repeat_them(cut_small):
    y = to_bytes(blur(WIDE, "gaussian:1.6", noise=0.01))
    cut_small()
    hurried = restore(y, sigma=1.6, finish="none")
    problem = {"sigma": 1.6, "lam": hurried.lam}
    assert np.array_equal(restore(y, keep_sharp=True, **problem).image, hurried.image)
    usual, long = restore(y, **problem), restore(y, iterations=60, tol=0, **problem)
    assert len(hurried.history.objective) < len(usual.history.objective)
    errors = [np.std(each.image / 255 - WIDE) for each in (hurried, long)]
    assert errors[0] < 1.02 * errors[1]


def test_the_number_of_cores_changes_nothing(cut_small):
    cut_small()
    one, three = (restore(blurred(WIDE), sigma=1.5, jobs=jobs) for jobs in (1, 3))
    assert np.array_equal(one.image, three.image)
    assert np.array_equal(one.history.objective, three.history.objective)


def test_a_budget_too_small_names_one_that_does_and_that_streams(shell):
    pixels = np.tile((blurred(CAMERA).clip(0, 1) * 65535).astype(np.uint16), (5, 6))
    tifffile.imwrite("in.tif", pixels)
    command = "restore in.tif --sigma 1.5 --iterations 6"
    refused = shell(f"{command} --max-memory 10M")
    assert refused.code == 1
    enough = refused.err.split("at least ")[1].split(".")[0]
    assert shell(f"{command} --max-memory {enough} -o tight.tif").code == 0
    assert shell(f"{command} -o roomy.tif").code == 0
    tight, roomy = (tifffile.imread(name) / 257 for name in ("tight.tif", "roomy.tif"))
    assert np.quantile(abs(tight - roomy), 0.999) < 2


def test_tasks_are_drawn_only_as_room_comes_free():
    numbers = itertools.count()
    with workers.threads(2) as team:
        next(team(abs, numbers))
    assert next(numbers) == 3


def test_a_cluster_equals_a_local_run_even_when_a_worker_dies(cut_small, monkeypatch):
    cut_small()
    y, field = to_bytes(blurred(WIDE[:300, :400])), np.array([[LOPSIDED, LOPSIDED[::-1]]] * 2)
    local = restore(y, sigma=1.5).image
    layout = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    layout["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # it serves HTTP regardless
    patience = dask.config.set({"distributed.comm.timeouts.connect": "5s"})  # with the dead one
    with patience, Client(host="127.0.0.1", **layout) as client:
        address = client.scheduler.address
        with get_task_stream(client) as stream:
            assert np.array_equal(restore(y, sigma=1.5, scheduler=address).image, local)
        assert len({task["worker"] for task in stream.data}) == 2
        assert np.array_equal(restore(y, field, scheduler=address).image, restore(y, field).image)

        victim, waits, wait = (
            client.cluster.workers[0].process.process,
            itertools.count(),
            workers.wait,
        )

        def wait_and_kill(*arguments, **options):
            if next(waits) == 3:
                victim._process.kill()
            return wait(*arguments, **options)

        monkeypatch.setattr(workers, "wait", wait_and_kill)
        assert np.array_equal(restore(y, sigma=1.5, scheduler=address).image, local)
        assert next(waits) > 4


def test_an_unreachable_scheduler_is_a_clear_error(shell, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    np.save("in.npy", CAMERA)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        ran = shell(f"restore in.npy --sigma 1 --scheduler 127.0.0.1:{closed.getsockname()[1]}")
    assert ran.code == 1
    assert "No Dask scheduler answers" in ran.err
    assert logging.getLogger("distributed").level < logging.CRITICAL


@pytest.mark.parametrize("boundary", ["reflect", "periodic", "zero", "valid"])
def test_blur_in_bands_equals_blur_at_once(boundary):
    options = {"boundary": boundary, "noise": 0.01, "drop": 0.1, "downsample": 2}
    banded = blur(WIDE, "motion:9,60", max_memory="264M", **options)
    assert np.abs(banded - blur(WIDE, "motion:9,60", **options)).max() < 1e-5
