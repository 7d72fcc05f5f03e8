"""A PSF from lights: by night, each lamp and glint draws the path of the shake.

What stands above the dark ground is taken for a few points, blurred. Richardson-Lucy steps fit the
points and the PSF in turn. They keep both positive, and a clipped pixel only asks for enough light.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from istadeblur.arrays import Array, Shape
from istadeblur.estimate.crops import Sample
from istadeblur.estimate.periodic import ground, margins_around, transfer, unwrap
from istadeblur.estimate.support import without_specks
from istadeblur.fourier import irfft2, rfft2
from istadeblur.optim.operators import Functions
from istadeblur.optim.solvers.lucy import ClippedCounts, lucy_step

BRIGHT = 0.997  # the quantile that is the unit of brightness below
FLOOR = 0.02  # stands in for the noise
DIM = 0.3  # light has a price at a pixel that is dimmer than this
PSF_STEPS, POINT_PACE, PSF_PACE = 4, 1.5, 1.8  # the last two are powers of each step
SEED = 1.5e-3  # of the PSF's peak, from which a zero may grow


@dataclass(frozen=True)
class LightTracer:
    """Improves a PSF at one scale. training/fit_tracer.py prices each number."""

    alternations: int = 5
    point_steps: int = 5
    width: float = 0.7  # of the PSF's room; anything wider is ground
    price: float = 2.0  # it falls at finer scales
    faint: float = 0.015  # of the PSF's peak, which is taken off each weight

    def __call__(self, crops: Sample, weights: Array, fineness: float) -> Array:
        """`fineness` is that scale over the first one."""
        lights = Lights(crops, weights.shape, int(self.width * max(weights.shape)))
        points = lights.first_points(weights)
        for _ in range(self.alternations):
            points = lights.gather(points, weights, self.price / fineness, self.point_steps)
            weights = lights.fit_psf(points, weights)
            weights = np.maximum(weights - self.faint * weights.max(), 0)
            weights /= weights.sum()
        return without_specks(weights)


class Lights:
    def __init__(self, crops: Sample, psf_shape: Shape, widest: int) -> None:
        above = np.maximum(crops.values - ground(crops.values, widest), 0)
        margins = margins_around(above.shape, psf_shape)
        light = np.pad(above / (float(np.quantile(above, BRIGHT)) or 1), margins)
        known, clipped = (np.pad(each, margins) for each in (crops.known, crops.clipped))
        self._counts, self._grid = ClippedCounts(light, FLOOR, known, clipped), light.shape[1:]

    def first_points(self, weights: Array) -> Array:
        return np.maximum(self._blur(weights).adjoint(self._counts.light), 1e-3)

    def gather(self, points: Array, weights: Array, price: float, steps: int) -> Array:
        blur = self._blur(weights)
        for _ in range(steps):
            slope = self._counts.gradient(blur.forward(points))
            prices = price * DIM / (points + DIM)
            points = lucy_step(points, blur, slope, price=prices, pace=POINT_PACE, least=1e-3)
            np.maximum(points, 1e-5, out=points)
        return points

    def fit_psf(self, points: Array, weights: Array) -> Array:
        """The same steps, with the points as the operator."""
        spectrum, grid, shape = rfft2(points), self._grid, weights.shape
        drawn = Functions(
            lambda psf: irfft2(transfer(psf, grid) * spectrum, grid),
            lambda y: unwrap(irfft2((spectrum.conj() * rfft2(y)).sum(0), grid), shape),
        )
        for _ in range(PSF_STEPS):
            slope = self._counts.gradient(drawn.forward(weights))
            seeded = np.maximum(weights, SEED * weights.max())
            weights = lucy_step(seeded, drawn, slope, points.sum(), pace=PSF_PACE, least=1e-3)
            weights /= weights.sum()
        return weights

    def costs(self, weights: Array, price: float, steps: int) -> tuple[float, float]:
        """For this PSF's points, per unit of light: their misfit, and how many there are."""
        points = self.gather(self.first_points(weights), weights, price, steps)
        misfit = self._counts.value(self._blur(weights).forward(points))
        light = self._counts.y.sum()
        return float(misfit / light), float(np.log1p(points / DIM).sum() / light)

    def _blur(self, weights: Array) -> Functions:
        def filtered(response: Array, image: Array) -> Array:
            spectrum = rfft2(image)
            spectrum *= response
            return irfft2(spectrum, self._grid)

        response = transfer(weights, self._grid)
        return Functions(partial(filtered, response), partial(filtered, response.conj()))
