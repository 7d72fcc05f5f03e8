"""The architecture page's recipes, each followed with a toy."""

import numpy as np
import pytest
from scenes import CAMERA, LOPSIDED, SMALL, blurred, psnr
from scipy import ndimage

from istadeblur import blur, restore, settings
from istadeblur.decide.recipes import RECIPES, Recipe
from istadeblur.errors import UsageError
from istadeblur.estimate.blind import Sought
from istadeblur.imaging.blur import Blur
from istadeblur.methods.method import Method
from istadeblur.methods.variational import Variational
from istadeblur.optim.operators import Functions
from istadeblur.optim.priors import pointwise
from istadeblur.optim.problem import Point, Problem, Step
from istadeblur.optim.solvers.driver import Stopping
from istadeblur.psf import Psf
from istadeblur.render import tiling
from istadeblur.render.plan import Choice


class Sum(Variational):
    """r(x) is the sum of x, so with no blur the answer is y - lambda."""

    def prior(self, sub):
        return pointwise.Pointwise(np.sum, lambda v, step: v - step)

    def choose_lambda(self, powers, mean_square, channels):
        return powers.noise_level


class Landweber(Method):
    algorithm = "landweber"

    def choose_lambda(self, powers, mean_square, channels):
        return powers.noise_level

    def solve(self, sub, x0):
        operator, datafit = sub.forward.operator, sub.noise.datafit(sub.y, sub.weights)

        def steps(point):
            while True:
                yield Step(point)
                slope = operator.adjoint(datafit.gradient(point.prediction))
                point = Point(point.problem, point.x - slope)

        start = Point(Problem(operator, datafit, pointwise.NONE, 0), x0)
        return steps(start), Stopping("never", 0, 10)


class Fading(Blur):
    """The blur fades towards the right of the frame."""

    is_convolution = False

    def operator(self, grid, origin):
        inner = super().operator(grid, origin)
        gain = 1 - (origin[1] + np.arange(grid[1], dtype=np.float32)) / 500
        return Functions(
            lambda x: x + gain * (inner.forward(x) - x),
            lambda r: r + inner.adjoint(gain * r) - gain * r,
        )


@pytest.mark.parametrize("algorithm", ["admm", "fista"])
def test_a_prior_is_one_class_and_one_line(algorithm, monkeypatch):
    monkeypatch.setitem(settings.METHODS, "sum", f"{__name__}:Sum")
    result = restore(SMALL, "none", 0.1, prior="sum", algorithm=algorithm, tol=0, iterations=300)
    assert result.image == pytest.approx(SMALL - 0.1, abs=1e-3)


def test_a_method_is_one_class_and_one_line(monkeypatch, shell):
    monkeypatch.setitem(settings.METHODS, "plain", f"{__name__}:Landweber")
    np.save("in.npy", x := (y := blurred(SMALL)))
    [record] = shell("restore in.npy --sigma 1.5 --prior plain --boundary periodic --json").records
    assert (record["prior"], record["algorithm"]) == ("plain", "landweber")
    for _ in range(10):
        misfit = ndimage.gaussian_filter(x, 1.5, mode="wrap") - y
        x = x - ndimage.gaussian_filter(misfit, 1.5, mode="wrap")
    assert np.load("in_restored.npy") == pytest.approx(x, abs=1e-3)


def test_a_blur_is_one_class_that_blur_and_every_tile_take(monkeypatch):
    monkeypatch.setattr(tiling, "_GRID", {2: 96})
    toy = Fading(Psf(LOPSIDED, "toy", "a toy"))
    y = blur(CAMERA, toy)
    gain = 1 - np.arange(CAMERA.shape[1]) / 500
    assert y == pytest.approx(
        CAMERA + gain * (ndimage.convolve(CAMERA, LOPSIDED) - CAMERA), abs=1e-5
    )
    assert psnr(restore(y, toy, 1e-4, iterations=60).image, CAMERA) > 40
    with pytest.raises(UsageError, match="--algorithm fista"):
        restore(y, toy, algorithm="admm")


def test_a_kind_is_one_recipe_and_one_word(monkeypatch):
    def gently(request, measured, finding):
        yield Choice("amount", 0.5, "a fresco is restored gently")

    monkeypatch.setitem(RECIPES, "fresco", Recipe(Sought(("gaussian",)), gently))
    settings.KINDS.append("fresco")
    try:
        seen = blurred(SMALL)
        half, whole = (restore(seen, sigma=1.5, kind=kind).image for kind in ("fresco", "data"))
    finally:
        settings.KINDS.pop()
    assert half == pytest.approx((seen + whole) / 2, abs=1e-5)


def test_an_unknown_name_cannot_fall_through():
    with pytest.raises(UsageError, match="tv, wavelet, l1, ridge or patch"):
        restore(SMALL, "none", prior="sum")


def test_the_shell_and_python_give_the_same_warnings(shell):
    counts = (blurred(SMALL) * 1000).astype(np.int16)
    np.save("in.npy", counts)
    [record] = shell("restore in.npy --sigma 3 --depth 8 --json").records
    assert record["warnings"] == restore(counts, sigma=3, depth=8).warnings
    assert "clipped in uint8" in record["warnings"][0]
    [raced] = shell("compare in.npy --sigma 3 --depth 8 --iterations 20 --json").records
    assert raced["warnings"][0] == record["warnings"][0]
