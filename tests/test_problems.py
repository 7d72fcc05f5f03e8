"""The problem that `restore` solves is the one in the manual, whichever solver runs."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import CAMERA, LOPSIDED, SMALL, blurred, total_variation
from scipy import ndimage

from istadeblur import restore
from istadeblur.errors import UsageError

TINY = SMALL[20:53, 25:62]
OBSERVED = ndimage.convolve(TINY, LOPSIDED) + np.random.default_rng(0).normal(0, 0.01, TINY.shape)


@pytest.mark.parametrize("kind", ["isotropic", "anisotropic"])
@pytest.mark.parametrize(
    ("boundary", "mode"), [("zero", "constant"), ("reflect", "reflect"), ("periodic", "wrap")]
)
def test_j_is_that_of_the_result(boundary, mode, kind):
    result = restore(OBSERVED, LOPSIDED, 2e-3, boundary=boundary, tv_type=kind)
    misfit = ndimage.convolve(result.image, LOPSIDED, mode=mode) - OBSERVED
    expected = 0.5 * np.sum(misfit**2) + 2e-3 * total_variation(result.image, kind)
    assert result.history.objective[-1] == pytest.approx(expected, 1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"tv_type": "anisotropic"},
        {"boundary": "zero"},
        {"boundary": "reflect"},
        {"boundary": "periodic", "bounds": (0.2, 0.7)},
        {"prior": "wavelet"},
        {"prior": "l1", "boundary": "zero"},
        {"prior": "ridge"},
        {"noise_model": "poisson", "lam": 0.01},
        {"mask": np.eye(*TINY.shape)},
    ],
    ids=str,
)
def test_admm_and_fista_reach_the_same_optimum(options):
    common = {"psf": LOPSIDED, "lam": 2e-3, "tol": 0, "iterations": 900, **options}
    admm, fista = (restore(OBSERVED, algorithm=name, **common) for name in ("admm", "fista"))
    assert admm.history.objective[-1] == pytest.approx(fista.history.objective[-1], 2e-3)


def test_periodic_ridge_is_a_wiener_filter():
    dot = np.zeros(TINY.shape)
    dot[0, 0] = 1
    response = np.fft.fft2(ndimage.convolve(dot, LOPSIDED, mode="wrap"))
    spectrum = response.conj() * np.fft.fft2(OBSERVED) / (abs(response) ** 2 + 2 * 0.01)
    result = restore(OBSERVED, LOPSIDED, 0.01, prior="ridge", boundary="periodic", tol=1e-4)
    assert result.image == pytest.approx(np.fft.ifft2(spectrum).real, abs=1e-3)


def test_the_solvers_finish_in_the_papers_order():
    options = {"sigma": 4, "kernel_size": 9, "boundary": "zero", "tol": 0, "iterations": 200}
    y = ndimage.uniform_filter(SMALL, 9, mode="constant")
    last = {
        name: restore(y, lam=2e-5, algorithm=name, **options).history.objective[-1]
        for name in ("ista", "fista", "twist")
    }
    assert last["ista"] > 1.1 * max(last["fista"], last["twist"])


@pytest.mark.parametrize("algorithm", ["ista", "fista", "twist"])
def test_a_step_far_too_long_is_backtracked(algorithm):
    options = {"algorithm": algorithm, "tol": 0, "iterations": 200}
    safe, rash = (restore(OBSERVED, LOPSIDED, 2e-3, lip=lip, **options) for lip in (1, 1e-3))
    assert rash.history.objective[-1] == pytest.approx(safe.history.objective[-1], 0.02)


def test_a_problem_that_admm_cannot_take_names_another_solver():
    with pytest.raises(UsageError, match="--algorithm fista"):
        restore(OBSERVED, LOPSIDED, prior="wavelet", boundary="reflect", algorithm="admm")


@pytest.mark.parametrize(("scale", "offset"), [(255, 0), (4e4, -1e4), (1e-12, 0)])
def test_units_and_offset_change_nothing(scale, offset):
    y = blurred(SMALL)
    other = restore(y * scale + offset, sigma=1.5).image
    assert (other - offset) / scale == pytest.approx(restore(y, sigma=1.5).image, abs=0.01)


@given(
    st.tuples(st.integers(1, 24), st.integers(1, 24)),
    st.sampled_from(["gaussian:1", "disk:2.5", "motion:7,60", "none", "auto"]),
    st.sampled_from(["unknown", "zero", "reflect", "periodic"]),
    st.sampled_from(["tv", "wavelet", "l1", "ridge"]),
    st.sampled_from([0, 1e-30, 1, 1e30]),
    st.sampled_from([0, 0.3, 1]),
)
def test_odd_pictures_give_a_finite_result(shape, psf, border, prior, scale, lost):
    y = CAMERA[60 : 60 + shape[0], 100 : 100 + shape[1]] * scale
    y[np.random.default_rng(0).random(shape) < lost] = np.nan
    image = restore(y, psf, boundary=border, prior=prior, iterations=20).image
    assert np.array_equal(np.isfinite(image), np.isfinite(y))


@pytest.mark.parametrize("init", ["zero", "random"])
def test_a_start_far_off_is_not_called_converged_before_it_is(init):
    options = {"psf": LOPSIDED, "lam": 0.01, "noise_model": "poisson"}
    best = restore(OBSERVED, tol=0, iterations=300, **options).history.objective[-1]
    result = restore(OBSERVED, algorithm="fista", init=init, **options)
    assert result.history.objective[-1] == pytest.approx(best, 0.05)


def test_a_line_search_that_hardly_grows_still_ends():
    options = {"algorithm": "fista", "tol": 0, "iterations": 200}
    safe = restore(OBSERVED, LOPSIDED, 2e-3, **options)
    slow = restore(OBSERVED, LOPSIDED, 2e-3, lip=1e-3, eta=1.0000001, **options)
    assert slow.history.objective[-1] == pytest.approx(safe.history.objective[-1], 0.02)


def test_divergence_blames_only_flags_that_were_given():
    with pytest.raises(ValueError, match=r"leave out --no-monotone and --beta\.$"):
        restore(OBSERVED, LOPSIDED, 2e-3, monotone=False, beta=50)


@pytest.mark.parametrize("options", [{}, {"init": np.zeros((48, 57))}])
def test_a_periodic_enlargement_has_no_seam(rng, options):
    small = np.tanh(20 * ndimage.gaussian_filter(rng.normal(size=(16, 19)), 1.5, mode="wrap"))
    plain, shifted = (
        restore(each, "none", factor=3, boundary="periodic", **options).image
        for each in (small, np.roll(small, (7, 9), (0, 1)))
    )
    assert np.abs(np.roll(plain, (21, 27), (0, 1)) - shifted).max() < 0.05


def test_a_plain_enlargement_of_a_ramp_finishes():
    ramp = np.indices((96, 96)).sum(0) / 192
    result = restore(np.rint(ramp.reshape(24, 4, 24, 4).mean((1, 3)) * 255) / 255, "none", factor=4)
    assert (result.stop_reason, result.history.iterations < 300) == ("converged", True)
    assert result.image == pytest.approx(ramp, abs=0.02)
