"""The variational methods: each is a prior and its automatic lambda."""

import numpy as np

from istadeblur.arrays import Array
from istadeblur.estimate import lam
from istadeblur.estimate.noise import Powers
from istadeblur.methods import photons
from istadeblur.methods.method import Subproblem
from istadeblur.methods.variational import Variational
from istadeblur.optim.priors import pointwise
from istadeblur.optim.priors.variation import TotalVariation
from istadeblur.optim.problem import Prior

_CHROMA_WEIGHT = 2.0  # so that colour noise goes first
_SHARED_EDGES = 0.17  # lambda grows as this power of the number of channels


class Tv(Variational):
    law = lam.Law(1.05, 0.28, -0.17, on_steps=True)
    ignores_offset = mirrors = takes_lamps = True

    def prior(self, sub: Subproblem) -> Prior:
        tv = TotalVariation.on(
            sub.observed.shape[1:],
            self.model.tv_type == "isotropic",
            weights=sub.axis_weights,
            chroma=_CHROMA_WEIGHT if len(sub.y) == 3 else 1.0,
            iterations=self.solving.inner_iterations,
        )
        # A periodic blur wraps around the picture, but TV does not.
        return tv.cut(sub.seams) if any(sub.seams) else tv

    def choose_lambda(self, powers: Powers, mean_square: float, channels: int) -> float:
        usual = self.law.choose(powers)
        if self.multiplies:
            usual = photons.choose_lambda(usual, powers, self.model.has_sky)
        return float(usual * channels**_SHARED_EDGES)

    def polished(self, sub: Subproblem, x: Array) -> Array:
        if sub.implied_noise is None and sub.blur.factor > 1 and self.has_objective:
            # TV makes steps of slopes, and a spline blurs edges. Their mean is closer than either.
            x = np.clip((x + sub.observed) / 2, *sub.bounds)
        return super().polished(sub, x)


class L1(Variational):
    law = lam.Law(2.5, 0.32, -0.115)
    copy_rho = 0.5

    def prior(self, sub: Subproblem) -> Prior:
        return pointwise.L1

    def choose_lambda(self, powers: Powers, mean_square: float, channels: int) -> float:
        return self.law.choose(powers)


class Wavelet(L1):
    law = lam.Law(1.3, 0.18, -0.115)
    copy_rho = 6
    halo = 32

    def __post_init__(self) -> None:
        super().__post_init__()
        self.prior()  # refuses an unknown wavelet before any work

    def prior(self, sub: Subproblem | None = None) -> Prior:
        from istadeblur.optim.priors.wavelet import WaveletL1  # PyWavelets is slow to import

        return WaveletL1(self.model.wavelet, self.model.levels)


class Ridge(Variational):
    degree = 2
    copy_rho = 5

    def prior(self, sub: Subproblem) -> Prior:
        return pointwise.RIDGE

    def choose_lambda(self, powers: Powers, mean_square: float, channels: int) -> float:
        return lam.best_ridge(powers, mean_square)
