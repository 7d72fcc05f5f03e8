"""The learned finish."""

import pickle

import numpy as np
import pytest
from scenes import CAMERA, LOPSIDED, PORTRAIT, SMALL, blurred, leaves, load, psnr, save, to_bytes
from scipy import ndimage, signal

import istadeblur
from istadeblur import psf
from istadeblur.methods.finish import gate, stages
from istadeblur.methods.finish.draft import Draft
from istadeblur.methods.finish.stages import SHIPPED, DataStep, Learned
from istadeblur.optim.operators import Convolution
from istadeblur.render import task


def test_the_data_step_solves_its_normal_equations(rng):
    near, residual = rng.normal(size=(2, 1, 9, 11)).astype("f4")
    draft = Draft(near, near, near, residual, near, 0.01, np.zeros(10))
    shares, restraint = np.float32([[0.5, 0, 0]] * 2), np.exp(0.5) * (0.01 / draft.unit) ** 2
    step = DataStep(draft, Convolution(LOPSIDED, (9, 11)))(near, shares)
    basis = np.eye(99).reshape(-1, 9, 11)
    matrix = np.array([ndimage.convolve(e, LOPSIDED, mode="wrap").ravel() for e in basis]).T
    pull = matrix.T @ residual.ravel() + restraint * near.ravel()
    exact = np.linalg.solve(matrix.T @ matrix + restraint * np.eye(99), pull)
    assert step.ravel() == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"boundary": "reflect"}])
@pytest.mark.parametrize("sharp", [SMALL, PORTRAIT[:101, :113]])
def test_it_beats_the_solver_and_leaves_its_history(sharp, options):
    options = options | {"psf": "disk:3", "channel_axis": -1 if sharp.ndim == 3 else None}
    soft = istadeblur.blur(to_bytes(sharp), noise=0.006, **options)
    plain, finished = (istadeblur.restore(soft, finish=f, **options) for f in ("none", "auto"))
    assert psnr(finished.image, sharp) > psnr(plain.image, sharp) + 0.2
    assert np.array_equal(finished.history.objective, plain.history.objective)


@pytest.mark.parametrize("sharp", [CAMERA[:151, :163, None], PORTRAIT])
def test_it_beats_the_solver_on_a_sensors_noise_in_linear_light(sharp, rng):
    light = ndimage.convolve(sharp**2.2, LOPSIDED[..., None])
    soft = to_bytes((rng.poisson(3000 * light) / 3000) ** (1 / 2.2))
    plain, finished = (
        istadeblur.restore(soft, LOPSIDED, channel_axis=-1, linear=True, finish=finish).image
        for finish in ("none", "auto")
    )
    assert psnr(finished, sharp) > psnr(plain, sharp) + 0.2


@pytest.mark.parametrize("length", [17, 35])
def test_a_thing_with_its_own_blur_gets_no_stripes_and_the_rest_is_restored(length, rng):
    scene, shake = leaves((230, 331), rng) ** 2.2, psf.shake(length, 3).weights
    y, x = np.indices(scene.shape)
    cover, own = 1.0 * (np.hypot((y - 120) / 70, (x - 90) / 45) < 1), psf.motion(7, 100).weights
    seen = signal.fftconvolve(np.pad(scene, 40, "reflect"), shake, "same")[40:-40, 40:-40]
    smear = ndimage.convolve(cover, own)
    seen = to_bytes(blurred((seen + smear * (0.02 - seen)) ** (1 / 2.2), 0, 0.004))
    sharp = (scene + cover * (0.02 - scene)) ** (1 / 2.2)
    options = {"lam": 4e-4, "linear": True, "noise_model": "photo", "finish": "learned"}
    result = istadeblur.restore(seen, shake, **options).image
    thing, rest = ndimage.binary_dilation(cover > 0, iterations=4), x > 200
    assert psnr(result[thing], sharp[thing]) > psnr(seen[thing], sharp[thing]) - 1.5
    assert psnr(result[rest], sharp[rest]) > psnr(seen[rest], sharp[rest]) + 3


def test_bands_leave_no_seam_and_give_the_same_bits_on_any_cores(monkeypatch):
    soft = istadeblur.blur(np.float32(CAMERA[:203, :131]), LOPSIDED, noise=0.01)
    whole = istadeblur.restore(soft, LOPSIDED, finish="learned").image
    monkeypatch.setattr(stages, "_AT_ONCE", 2000)
    monkeypatch.setattr(task, "_WORTH_THREADS", 0)
    one, three = (istadeblur.restore(soft, LOPSIDED, finish="learned", jobs=n) for n in (1, 3))
    assert 0 < abs(one.image - whole).max() < 1 / 255
    assert np.array_equal(one.image, three.image)


def test_a_psf_that_is_off_centre_only_moves_a_gated_result(rng):
    scene, shake = leaves((160, 191), rng), psf.shake(13, 3).weights
    seen = ndimage.convolve(scene, shake)
    seen[50:110, 60:130] = ndimage.convolve(scene, psf.motion(9, 100).weights)[50:110, 60:130]
    seen = to_bytes(blurred(seen, 0, 0.004))
    options = {"lam": 4e-4, "noise_model": "photo", "finish": "learned"}
    centred, moved = (
        istadeblur.restore(seen, each, **options).image
        for each in (shake, np.pad(shake, [(12, 0), (0, 8)]))
    )
    thing, back = np.s_[55:105, 65:125], np.roll(moved, (6, -4), (0, 1))
    assert psnr(back[thing], centred[thing] / 255) > 23


def test_the_gates_bands_add_up_to_the_change(rng):
    change = rng.normal(size=(3, 21, 34))
    assert sum(gate.bands(change, 2)) == pytest.approx(change)


def test_only_an_unpinned_photo_is_finished_and_the_flags_repeat_it(shell):
    save("in.png", blurred(SMALL))
    np.save("in.npy", blurred(SMALL))

    def record(words):
        return shell(f"restore {words} --json").records[0]

    first = record("in.png --sigma 1.5 -o a.png --report a.html")
    assert first["finish"] == record(f"in.png {first['flags']} -o b.png")["finish"] == "learned"
    assert np.array_equal(load("a.png"), load("b.png"))
    with open("a.html") as page:
        assert "--finish none" in page.read()
    for words in ("in.npy", "in.png --lambda 1e-3", "in.png --noise-model poisson"):
        assert record(f"{words} --sigma 1.5")["finish"] == "none"
    assert "only deblurs" in shell("upscale in.png --factor 2 --finish learned").err


def test_tiles_leave_no_seam():
    soft, options = to_bytes(blurred(CAMERA[:, :249])), {"sigma": 1.5, "jobs": 1}
    whole = istadeblur.restore(soft, **options)
    tiled = istadeblur.restore(soft, max_memory="285M", **options)
    assert not np.array_equal(whole.history.objective, tiled.history.objective)
    assert psnr(tiled.image, whole.image / 255) > 48


@pytest.mark.parametrize("shape", [(1, 30), (5, 3), (90, 71)])
def test_it_makes_nothing_out_of_noise(shape, rng):
    flat = rng.normal(0.4, 0.01, shape)
    result = istadeblur.restore(flat, "disk:1", finish="learned", noise=0.01).image
    assert result.std() < 0.8 * flat.std()
    assert result.mean() == pytest.approx(flat.mean(), abs=0.003)


def test_a_worker_is_not_sent_the_path_of_our_weights():
    assert str(SHIPPED.parent.parent).encode() not in pickle.dumps(Learned())
