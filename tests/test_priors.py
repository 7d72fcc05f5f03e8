"""Values and proxes, against closed forms, brute force and other libraries."""

import numpy as np
import pytest
import pywt
from scenes import differences, total_variation
from skimage.restoration import denoise_tv_chambolle

from istadeblur import norm_l1, norm_tv, prox_l1, prox_tv
from istadeblur.optim.datafits import LeastSquares, Poisson
from istadeblur.optim.priors import pointwise
from istadeblur.optim.priors.variation import TotalVariation
from istadeblur.optim.priors.wavelet import WaveletL1
from istadeblur.optim.problem import UNBOUNDED

SHAPES = [(41,), (23, 29), (5, 7, 9)]


@pytest.mark.parametrize("kind", ["isotropic", "anisotropic"])
@pytest.mark.parametrize("shape", SHAPES)
def test_tv_is_its_formula_for_real_and_complex_data(shape, kind, rng):
    x = rng.normal(size=shape)
    for values in (x, x + 1j * rng.normal(size=shape)):
        assert norm_tv(values, kind) == pytest.approx(total_variation(values, kind))


def test_colour_tv_weighs_chroma_twice(rng):
    x = rng.random((3, 9, 11))
    steps = differences(x, (1, 2))
    luma = steps.mean(1, keepdims=True)
    expected = np.sqrt(((luma + 2 * (steps - luma)) ** 2).sum((0, 1))).sum()
    assert TotalVariation.on((9, 11), chroma=2).value(x) == pytest.approx(expected)


def test_tv_weighs_an_axis_by_the_voxel_size():
    ramp = np.broadcast_to(np.arange(4.0)[:, None, None], (1, 4, 5, 6))
    assert TotalVariation.on((4, 5, 6), weights=(0.25, 1, 1)).value(ramp) == 0.25 * 3 * 30


@pytest.mark.parametrize("shape", SHAPES)
def test_the_tv_prox_agrees_with_scikit_image(shape, rng):
    x = rng.random(shape)
    expected = denoise_tv_chambolle(x, weight=0.1, eps=0, max_num_iter=3000)
    assert prox_tv(x, 0.1, iterations=1000) == pytest.approx(expected, abs=3e-3)


def test_the_tv_prox_of_a_step_has_its_closed_form():
    step = np.repeat([0.0, 1.0], [4, 10])
    expected = np.repeat([0.2 / 4, 1 - 0.2 / 10], [4, 10])
    assert prox_tv(step, 0.2, "anisotropic", 2000) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("bounds", [UNBOUNDED, (-0.2, 0.9)])
@pytest.mark.parametrize("prior", [pointwise.L1, pointwise.RIDGE])
def test_a_pointwise_prox_agrees_with_brute_force(prior, bounds):
    grid = np.clip(np.linspace(-2, 2, 2001), *bounds)
    values = np.array([prior.value(np.array([u])) for u in grid])
    for v in (-1.5, -0.3, 0.1, 0.7, 1.9):
        best = grid[np.argmin(0.4 * values + 0.5 * (grid - v) ** 2)]
        assert prior.make_prox(bounds)(np.array([v]), 0.4)[0] == pytest.approx(best, abs=2e-3)


def test_thresholds():
    assert prox_l1([3 + 4j, 0.5j], 1) == pytest.approx([2.4 + 3.2j, 0])
    assert norm_l1([3 + 4j, -1]) == 6
    assert list(pointwise.hard_threshold(np.array([0.9, -1.1]), 0.5)) == [0, -1.1]


@pytest.mark.parametrize("shape", [(1, 37, 51), (3, 1, 9), (1, 6, 7, 5)])
def test_the_wavelet_transform_is_orthonormal_at_any_size(shape, rng):
    prior, x = WaveletL1("db2", 3), rng.normal(size=shape)
    assert np.linalg.norm(prior.analyse(x)) == pytest.approx(np.linalg.norm(x))
    assert prior.synthesise(prior.analyse(x)) == pytest.approx(x)


def test_the_wavelet_norm_agrees_with_pywavelets(rng):
    x = rng.normal(size=(32, 48))
    bands = pywt.coeffs_to_array(pywt.wavedec2(x, "sym4", "periodization", 2))[0]
    assert WaveletL1("sym4", 2).value(x[None]) == pytest.approx(np.abs(bands).sum())


def test_a_clipped_pixel_may_be_brighter_but_not_darker():
    fit = LeastSquares(np.array([1.0, 1.0, 0.5]), np.ones(3), ceiling=0.99)
    assert list(fit.gradient(np.array([3.0, 0.75, 0.75]))) == [0, -0.25, 0.25]


@pytest.mark.parametrize(("count", "v"), [(0, 0.5), (3, -1), (3, 8), (0, -2)])
def test_the_poisson_prox_agrees_with_brute_force(count, v):
    fit = Poisson(np.array([float(count)]), np.ones(1), floor=0.01)
    grid = np.linspace(0, 9, 9001)
    best = min(grid, key=lambda m: 0.7 * fit.value(np.array([m])) + 0.5 * (m - v) ** 2)
    assert fit.prox(np.array([float(v)]), 0.7)[0] == pytest.approx(best, abs=1e-3)
