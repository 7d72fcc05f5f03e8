"""What version 0.1.0 offered and stored still works. Only public names are used here.

The files in released/ were written by that version: add to them, but never renew them.
"""

import importlib
import inspect
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scenes import ROOT, load

import istadeblur
from istadeblur.errors import InputError, UsageError

RELEASED = ROOT / "tests/released"
SURFACE = json.loads((RELEASED / "surface.json").read_text())
STORED_PSF = np.array([[0, 1, 0], [2, 8, 3], [0, 1, 1]]) / 16
PHOTO = load(RELEASED / "photo.png")


@pytest.fixture
def released_shell(shell):
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)
    return shell


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_every_flag_is_still_taken(flags, command):
    assert set(SURFACE["flags"][command].split()) <= flags[command]


@pytest.mark.parametrize("name", SURFACE["positional"])
def test_functions_keep_their_arguments_in_order(name):
    parameters = inspect.signature(getattr(istadeblur, name)).parameters
    positional = [
        key for key, each in parameters.items() if each.kind is each.POSITIONAL_OR_KEYWORD
    ]
    released = SURFACE["positional"][name].split()
    assert positional[: len(released)] == released
    assert set(SURFACE["keywords"].get(name, "").split()) <= set(parameters)


@pytest.mark.parametrize(
    "keywords",
    [
        {"sigma": 1, "kernel_size": 5, "linear": True, "tv_type": "anisotropic", "noise": 0.01},
        {"psf": STORED_PSF, "prior": "wavelet", "wavelet": "haar", "levels": 2, "bounds": (0, 1)},
        {"sigma": 1, "noise_model": "poisson", "gain": 0.001, "background": -0.01},
        {"fill": True, "mask": PHOTO > 0.8, "crop": (0, 0, 32, 24), "axes": "YX", "depth": "16"},
        {"sigma": 1, "algorithm": "twist", "eig_min": 0.01, "alpha": 1.5, "beta": 1.5},
        {"sigma": 1, "lip": 1, "eta": 3, "monotone": False, "inner_iterations": 2, "init": PHOTO},
        {"sigma": 1, "stop": "step-change", "tol": 0.1, "min_iterations": 1, "boundary": "zero"},
        {"sigma": 1, "jobs": 1, "max_memory": "64G", "scheduler": None, "channel_axis": None},
    ],
    ids=" ".join,
)
def test_restore_keeps_its_keywords(keywords):
    assert istadeblur.restore(PHOTO, lam=1e-3, iterations=2, **keywords).image.shape == PHOTO.shape


def test_blur_keeps_its_keywords():
    keywords = {"sigma": 1, "kernel_size": 5, "linear": True, "boundary": "valid", "axes": "YX"}
    keywords |= {"noise": 0.01, "photons": 99, "drop": 0.1, "downsample": 2, "seed": 1}
    result = istadeblur.blur(PHOTO, depth="8", **keywords)
    assert (result.shape, result.dtype) == ((10, 14), np.uint8)


def test_results_keep_their_fields():
    result = istadeblur.restore(PHOTO, STORED_PSF, 1e-3, noise=0.01, iterations=2, reference=PHOTO)
    assert (result.lam, result.noise, result.stop_reason) == (1e-3, 0.01, "max-iterations")
    assert result.psf == pytest.approx(STORED_PSF)
    assert (result.psnr > 20, 0 < result.ssim < 1, type(result.warnings)) == (True, True, list)
    for column in ("objective", "data_term", "penalty", "runtime", "step_size", "psnr"):
        assert len(getattr(result.history, column)) == result.history.iterations + 1 == 3
    solved = istadeblur.fista(np.ones(2), np.eye(2), 0.25)
    assert solved._fields == ("x", "n_iters", "J_vals", "runtimes")
    assert solved.x == pytest.approx([0.75, 0.75])


def test_modules_and_errors_keep_their_names():
    assert callable(importlib.import_module("istadeblur.cli.app").main)
    assert importlib.import_module("istadeblur.psf").disk(2).weights.sum() == pytest.approx(1)
    assert issubclass(InputError, ValueError)
    assert issubclass(UsageError, ValueError)


@pytest.mark.parametrize("run", SURFACE["runs"], ids=lambda run: run["command"].split()[0])
def test_json_keys_and_csv_columns_stay(released_shell, run):
    (record,) = released_shell(f"{run['command']} --overwrite --json").records
    assert record["status"] == "ok"
    assert set(run["keys"].split()) <= set(record)
    assert not run["columns"] or Path("log.csv").read_text().startswith(run["columns"])


@pytest.mark.parametrize("suffix", ["csv", "tsv", "txt", "npy", "tif", "fits", "png"])
def test_a_stored_psf_keeps_its_weights(suffix):
    result = istadeblur.restore(PHOTO, str(RELEASED / f"psf.{suffix}"), 1e-3, iterations=1)
    assert result.psf == pytest.approx(STORED_PSF, abs=1e-5)


def test_a_stored_result_is_still_ours_and_its_start_has_the_same_j(released_shell):
    command = "restore photo.png --psf psf.csv --lambda 0.001 --iterations 3 --json"
    assert released_shell(f"{command} --skip-existing").records[0]["status"] == "skipped"
    assert "--overwrite" in released_shell(command).err  # nothing tells whether it was retouched
    (record,) = released_shell(f"{command} --iterations 5 --overwrite").records
    old, new = (
        np.loadtxt(folder / "photo_restored.csv", delimiter=",", skiprows=1, usecols=1)
        for folder in (RELEASED, Path())
    )
    assert (len(new), new[-1]) == (6, pytest.approx(record["J"]))
    assert new[0] == pytest.approx(old[0], rel=1e-3)
