"""Lambda, from the spectrum of a picture."""

from dataclasses import dataclass

import numpy as np

from istadeblur.estimate.noise import Powers

_MOST_EXCESS = 1.5  # more than this is no longer a small error in the PSF
_COARSENESS, _COARSENESS_POWER = (0.8, 2), 1.4
_LEAST_DETAIL = 1e-4


@dataclass(frozen=True)
class Law:
    """A factor, and the powers of reach and of detail. training/fit_lambda.py fits the three."""

    factor: float
    of_reach: float
    of_detail: float
    on_steps: bool = False  # the prior weighs differences, not values

    def choose(self, powers: Powers) -> float:
        """Just enough to hold back the noise at the frequencies where the scene is lost in it."""
        noise, reach, detail = self.terms(powers)
        return float(self.factor * noise * reach**self.of_reach * detail**self.of_detail)

    def terms(self, powers: Powers) -> tuple[float, float, float]:
        # The noise pulls on x through A^T. TV resists with the divergence of a bounded field.
        pull = powers.squared_mtf * (1 - powers.recovered) ** 2
        reach = np.mean(pull / powers.roughness if self.on_steps else pull)
        # A smooth scene has little fine detail to lose, so it can take more.
        detail = np.mean(powers.recovered**2 / powers.squared_mtf * powers.roughness)
        noise = powers.noise_level * min(max(powers.excess, 1), _MOST_EXCESS) ** 2
        # Coarser noise than where the scene fades is often the PSF's error, and needs more.
        coarseness = np.clip(np.sqrt(powers.noise.mean()) / powers.noise_level, *_COARSENESS)
        return noise * coarseness**_COARSENESS_POWER, reach, max(detail, _LEAST_DETAIL)


def best_ridge(powers: Powers, brightness: float) -> float:
    """Ridge is linear, so its expected error has a closed form. It also dims the whole picture."""
    doubled = np.geomspace(1e-8, 1, 161)[:, None]
    lost = doubled**2 * powers.scene + powers.squared_mtf * powers.noise
    errors = np.mean(lost / (powers.squared_mtf + doubled) ** 2, 1)
    errors += brightness * (doubled[:, 0] / (1 + doubled[:, 0])) ** 2
    return float(doubled[np.argmin(errors), 0] / 2)
