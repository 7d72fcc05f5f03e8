"""Lambda, from the spectrum of a picture. The constants were fitted to the best lambdas."""

import numpy as np

from istadeblur.arrays import Array
from istadeblur.estimate.noise import Spectrum

# A factor, and the powers of reach and of detail.
_FITTED = {"tv": (1.05, 0.28, -0.17), "wavelet": (1.3, 0.18, -0.115), "l1": (2.5, 0.32, -0.115)}


def choose_lambda(prior: str, spectrum: Spectrum, crops: list[Array], channels: int) -> float:
    """Just enough to hold back the noise at the frequencies where the scene is lost in it."""
    if prior == "ridge":
        return _best_ridge(spectrum, float(np.nanmean(np.square(crops))))
    # The noise pulls on x through A^T. TV resists with the divergence of a bounded field.
    pull = spectrum.passed * (1 - spectrum.recovered) ** 2
    reach = np.mean(pull / spectrum.roughness if prior == "tv" else pull)
    # A smooth scene has little fine detail to lose, so it can take more.
    detail = np.mean(spectrum.recovered**2 / spectrum.passed * spectrum.roughness)
    noise = spectrum.noise_level * min(max(spectrum.excess, 1), 1.5) ** 2
    # Coarser noise than where the scene fades is often the PSF's error, and needs more.
    coarseness = np.clip(np.sqrt(spectrum.noise.mean()) / spectrum.noise_level, 0.8, 2) ** 1.4
    shared_edges = channels**0.17 if prior == "tv" else 1.0
    factor, of_reach, of_detail = _FITTED[prior]
    scene = reach**of_reach * max(detail, 1e-4) ** of_detail
    return float(factor * noise * coarseness * scene * shared_edges)


def _best_ridge(spectrum: Spectrum, brightness: float) -> float:
    """Ridge is linear, so its expected error has a closed form. It also dims the whole picture."""
    doubled = np.geomspace(1e-8, 1, 161)[:, None]
    lost = doubled**2 * spectrum.scene + spectrum.passed * spectrum.noise
    errors = np.mean(lost / (spectrum.passed + doubled) ** 2, 1)
    errors += brightness * (doubled[:, 0] / (1 + doubled[:, 0])) ** 2
    return float(doubled[np.argmin(errors), 0] / 2)
