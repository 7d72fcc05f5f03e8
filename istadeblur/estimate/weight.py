"""Lambda, from the spectrum of a picture. The constants were fitted to the best lambdas."""

import math

import numpy as np

from istadeblur.arrays import Array
from istadeblur.estimate.noise import Spectrum

_STRENGTH = {"tv": 1.15, "wavelet": 1.0, "l1": 1.0}


def choose_lambda(prior: str, spectrum: Spectrum, crops: list[Array], channels: int) -> float:
    """Just enough to hold back the noise at the frequencies where the scene is lost in it."""
    if prior == "ridge":
        return _best_ridge(spectrum, float(np.nanmean(np.square(crops))))
    # The noise pulls on x through A^T. TV resists with the divergence of a bounded field.
    pull = spectrum.passed * (1 - spectrum.recovered) ** 2
    reach = np.mean(pull / spectrum.roughness if prior == "tv" else pull) ** 0.43
    noise = spectrum.noise_level * min(max(spectrum.excess, 0.9), 1.5) ** 3
    shared_edges = channels**0.2 if prior == "tv" else 1.0
    return float(_STRENGTH[prior] * noise * reach * shared_edges / _evenness(crops))


def _evenness(crops: list[Array]) -> float:
    """Mean over root-mean-square gradient: near 0.9 for texture, and less for a few clean edges."""
    squares = [
        (part[..., 3:, :-3] - part[..., :-3, :-3]) ** 2
        + (part[..., :-3, 3:] - part[..., :-3, :-3]) ** 2
        for crop in crops
        for rows in [crop[..., :-2, :] + crop[..., 1:-1, :] + crop[..., 2:, :]]
        for part in [rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:]]
    ]
    known = np.concatenate([square[np.isfinite(square)] for square in squares])
    if not known.any():
        return 0.7
    return max(float(np.sqrt(known).mean()) / math.sqrt(known.mean()), 0.3)


def _best_ridge(spectrum: Spectrum, brightness: float) -> float:
    """Ridge is linear, so its expected error has a closed form. It also dims the whole picture."""
    doubled = np.geomspace(1e-8, 1, 161)[:, None]
    lost = doubled**2 * spectrum.scene + spectrum.passed * spectrum.noise
    errors = np.mean(lost / (spectrum.passed + doubled) ** 2, 1)
    errors += brightness * (doubled[:, 0] / (1 + doubled[:, 0])) ** 2
    return float(doubled[np.argmin(errors), 0] / 2)
