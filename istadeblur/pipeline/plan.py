"""Everything that is decided once for a picture, so that its tiles and planes agree."""

import math
from dataclasses import dataclass

import numpy as np

from istadeblur.arrays import Array, Shape
from istadeblur.estimate.noise import Spectrum
from istadeblur.pipeline.scene import Units
from istadeblur.problem import UNBOUNDED, Bounds
from istadeblur.psf import Psf
from istadeblur.settings import STARTS, Model, Solving


@dataclass(frozen=True)
class Plan:
    """`noise` and `lam` are in the user's units; other numbers are in working units."""

    psf: Psf
    noise: float
    lam: float
    units: Units
    model: Model
    solving: Solving
    algorithm: str
    implied_noise: float = 0.0  # the noise for which `lam` would be the automatic choice
    mean: float = 1.0
    spectrum: Spectrum | None = None  # as measured, whatever noise the user gave
    ceiling: float = math.inf  # where the sensor clipped
    axis_weights: tuple[float, ...] | None = None  # of TV, from the voxel size
    factor: int = 1
    fill: bool = False  # missing pixels are filled, not given back
    is_exact: bool = False  # inpainting or upscaling of pixels that are taken as they are
    is_blind: bool = False  # the PSF was estimated
    warnings: tuple[str, ...] = ()

    @property
    def changes_nothing(self) -> bool:
        is_free = self.model.bounds is None and self.factor == 1 and not self.fill
        return self.psf.is_identity and self.lam == 0 and is_free

    @property
    def factors(self) -> Shape:
        """How much each axis is enlarged."""
        return (1,) * (self.psf.weights.ndim - 2) + (self.factor,) * 2

    @property
    def system_psf(self) -> Array:
        """The PSF, and then the block that one pixel averages when upscaling."""
        weights, factor = self.psf.weights, self.factor
        for axis in (-2, -1) if factor > 1 else ():
            # Two even lengths have their centres one place past the middle of their convolution.
            block = np.pad(
                np.full(factor, 1 / factor), (0, (weights.shape[axis] | factor) % 2 == 0)
            )
            weights = np.apply_along_axis(np.convolve, axis, weights, block)
        return weights

    @property
    def objective_scale(self) -> float:
        """The user's J over the working J."""
        if self.model.noise_model == "poisson":
            return self.units.scale * self.units.full / (self.model.gain or 1.0)
        return self.units.scale**2

    @property
    def lam_scale(self) -> float:
        """The user's lambda over the working lambda."""
        degree = 2 if self.model.prior == "ridge" else 1
        return self.objective_scale / self.units.scale**degree

    @property
    def working_lam(self) -> float:
        return self.lam / self.lam_scale

    @property
    def curvature(self) -> float:
        """The data term's usual second derivative."""
        return 1 / self.mean if self.model.noise_model == "poisson" else 1.0

    @property
    def bounds(self) -> Bounds:
        low, high = (
            (side - self.units.offset) / self.units.scale for side in self.model.bounds or UNBOUNDED
        )
        return (
            (max(low, 0.0), max(high, 0.0)) if self.model.noise_model == "poisson" else (low, high)
        )

    @property
    def start(self) -> str:
        init = self.solving.init
        return init if isinstance(init, str) and init in STARTS else "observed"
