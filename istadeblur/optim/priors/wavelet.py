"""The l1 norm of an orthonormal wavelet transform, on a picture of any size."""

from dataclasses import dataclass, replace

import numpy as np
import pywt

from istadeblur.arrays import Array, Shape, Window
from istadeblur.errors import UsageError
from istadeblur.optim.priors.pointwise import soft_threshold, sum_of_magnitudes
from istadeblur.optim.problem import UNBOUNDED, Bounds, Prox

_BOUNDED_ITERATIONS = 3


@dataclass(frozen=True)
class WaveletL1:
    name: str
    levels: int
    window: Window = ()

    def __post_init__(self) -> None:
        known = self.name in pywt.wavelist(kind="discrete")
        if not (known and pywt.Wavelet(self.name).orthogonal):
            raise UsageError(
                f"--wavelet {self.name} is not an orthogonal wavelet; try haar, db2, sym4 or coif1."
            )

    def _passes(self, shape: Shape) -> list[tuple[Window, int]]:
        """Each 1-D split in order: the coarse band that it works on, and its axis."""
        passes, sizes = [], shape[1:]
        for _ in range(min(self.levels, max(sizes).bit_length())):
            band = (slice(None), *(slice(n) for n in sizes))
            passes += [(band, axis) for axis, n in enumerate(sizes, 1) if n > 1]
            sizes = tuple((n + 1) // 2 for n in sizes)
        return passes

    def analyse(self, x: Array) -> Array:
        """An odd sample at the end joins the coarse band as it is, which stays orthonormal."""
        coefficients = x.copy()
        for band, axis in self._passes(x.shape):
            lines = np.moveaxis(coefficients[band], axis, -1)
            even = lines.shape[-1] // 2 * 2
            coarse, detail = pywt.dwt(lines[..., :even], self.name, "periodization")
            lines[...] = np.concatenate([coarse, lines[..., even:], detail], -1)
        return coefficients

    def synthesise(self, coefficients: Array) -> Array:
        x = coefficients.copy()
        for band, axis in reversed(self._passes(x.shape)):
            lines = np.moveaxis(x[band], axis, -1)
            half = lines.shape[-1] // 2
            paired = pywt.idwt(lines[..., :half], lines[..., -half:], self.name, "periodization")
            lines[...] = np.concatenate([paired, lines[..., half:-half]], -1)
        return x

    def value(self, x: Array) -> float:
        return sum_of_magnitudes(self.analyse(x[..., *self.window]))

    def shrink(self, v: Array, step: float) -> Array:
        return self.synthesise(soft_threshold(self.analyse(v), step))

    def make_prox(self, bounds: Bounds) -> Prox:
        if bounds == UNBOUNDED:
            return self.shrink
        overflow: Array = np.zeros((), np.float32)

        def bounded(v: Array, step: float) -> Array:
            # Dykstra's alternation, warm-started: clipping once would solve another problem.
            nonlocal overflow
            for _ in range(_BOUNDED_ITERATIONS):
                free = self.shrink(v - overflow, step) + overflow
                x: Array = np.clip(free, *bounds)
                overflow = free - x
            return x

        return bounded

    def within(self, window: Window) -> "WaveletL1":
        return replace(self, window=window)
