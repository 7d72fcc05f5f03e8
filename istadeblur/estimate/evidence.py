"""What a picture says for and against a PSF: the numbers that the judge weighs."""

import math
from functools import partial

import numpy as np
from scipy import ndimage

from istadeblur._jit.blind import step_energy
from istadeblur.arrays import Array
from istadeblur.cores import together
from istadeblur.estimate import support
from istadeblur.estimate.cartoon import Cartoon
from istadeblur.estimate.crops import Sample, block_sums
from istadeblur.estimate.edges import Edges, FineDetail
from istadeblur.estimate.lights import Lights
from istadeblur.estimate.periodic import Padded, power, transfer
from istadeblur.estimate.spectrum import Spectrum

LONGEST = 44  # pixels; a longer PSF is weighed on a reduced picture
CROP_SIDE, CROP_PIXELS = 180, 66_000
RESTRAINTS, SMOOTHING = (0.1, 0.01), 0.25  # of a gentle and a bold trial deconvolution
EDGE_PRICE, THRESHOLDS = 0.5, np.geomspace(33, 0.2, 6)  # of a cartoon
LIGHT_PRICE, LIGHT_STEPS = 0.3, 8
WIDTHS = 1, 3  # sigmas, for each of which the edges are measured
CELL = 16  # pixels
POINT = np.ones((1, 1))
Measures = dict[str, float]


class Evidence:
    """One scale of a picture, in both tones. Most measures are relative to those of no blur."""

    def __init__(self, sample: Sample, spectrum: Spectrum, is_toned: bool) -> None:
        room = (LONGEST + 1,) * 2
        crops, light = sample.crops_for((1,), CROP_SIDE, CROP_PIXELS), sample.viewed(as_light=True)
        lit = light.viewed(with_lights=True).crops_for((1,), CROP_SIDE, CROP_PIXELS)
        in_light, stored, self._detail, self._lights, self._edges, *others = together(
            lambda: is_toned and _Tone(crops.viewed(as_light=True), Spectrum(light)),
            lambda: _Tone(crops, spectrum),
            lambda: FineDetail(Padded(sample, room)),
            lambda: Lights(lit, room, LONGEST // 2),
            *(partial(Edges, sample, expected) for expected in (1.5, *WIDTHS)),
        )
        self._tones = {"stored": stored, "light": in_light or stored}
        self._unblurred = self._trials(POINT)
        centred = (lit.values - np.median(lit.values)).ravel()
        self._picture = {f"own {name}": value for name, value in self._unblurred.items()} | {
            f"edge width {expected}": _log(edges.width() + 0.3)
            for expected, edges in zip(WIDTHS, others, strict=True)
        }
        self._picture["clipped"] = _log(sample.clipped.mean() + 1e-4)
        self._picture["skew"] = math.asinh(
            np.mean(centred**3) / (np.mean(centred**2) ** 1.5 + 1e-20)
        )

    def measure(self, weights: Array) -> Measures:
        is_point = weights.size == 1
        trials = self._unblurred if is_point else self._trials(weights)
        spread, length = support.spread(weights), support.length(weights)
        covered, axis = 1 / float((weights**2).sum()), support.long_axis(weights)
        widths = [self._edges.width(way) for way in (axis, axis[::-1] * [1, -1])]
        return (
            {name: value - self._unblurred[name] for name, value in trials.items()}
            | self._picture
            | {
                "sharp share": _log(self._detail.sharp_share(weights) + 2e-3),
                "edge width along": _log(widths[0] + 0.3),
                "edge width across": _log(widths[1] + 0.3),
                "spread": _log(spread + 0.5),
                "length": _log(length),
                "covered": _log(covered),
                "peak": _log(weights.max() * covered),
                "lit": _log(np.sum(weights > support.FAINT * weights.max())),
                # A search that fails ends in a blob, or in a cross along the scene's own lines.
                "symmetry": support.likeness(weights, weights[::-1, ::-1]),
                "on axes": float(weights.sum(0).max() + weights.sum(1).max()),
            }
        )

    def _trials(self, weights: Array) -> Measures:
        tones = set(self._tones.values())
        *trials, (misfit, points) = together(
            *(partial(tone.trials, weights) for tone in tones),
            partial(self._lights.costs, weights, LIGHT_PRICE, LIGHT_STEPS),
        )
        found = dict(zip(tones, trials, strict=True))
        return {
            f"{name} {measure}": value
            for name, tone in self._tones.items()
            for measure, value in found[tone].items()
        } | {"lights misfit": _log(misfit), "lights": _log(points)}


class _Tone:
    def __init__(self, crops: Sample, spectrum: Spectrum) -> None:
        self._crops, self._spectrum = crops, spectrum
        self._smooth = spectrum.smooth.misfit
        self._padded = padded = Padded(crops, (LONGEST // 2,) * 2)
        self._counted = padded.trust >= 0.7 * padded.trust.max()
        self._cells = block_sums(self._counted, CELL) == CELL**2
        # The darkest and brightest nearby, which a scene passes a little and ringing passes far.
        as_is = padded.image(padded.observed)
        self._low, self._high = (
            extreme(as_is, (1, LONGEST, LONGEST))[self._counted]
            for extreme in (ndimage.minimum_filter, ndimage.maximum_filter)
        )

    def trials(self, weights: Array) -> Measures:
        padded, response = self._padded, transfer(weights, self._padded.grid)
        fit = self._spectrum.fit(lambda _: weights, np.zeros(0))
        found = fit.scene | {"misfit": _log(fit.misfit)}
        # Zeros that are really there explain more than any Gaussian can.
        found["lead"] = _log(self._smooth / fit.misfit)
        for name, restraint in zip(("gentle", "bold"), RESTRAINTS, strict=True):
            gain = np.exp(-SMOOTHING * padded.roughness) / (
                power(response) + restraint * padded.roughness
            )
            image = padded.image(padded.observed * (response.conj() * gain))
            crisp, local, energy = self._steps(image)
            # A PSF turned by half a circle has the same spectrum, but scatters edges into ripples.
            turned = self._steps(padded.image(padded.observed * (response * gain)))
            found |= {f"{name} crispness": crisp, f"{name} local crispness": local}
            found |= {f"{name} energy": energy, f"{name} turn": crisp - turned[0]}
            found[f"{name} local turn"] = local - turned[1]
            values, span = image[self._counted], np.mean(self._high - self._low) + 1e-6
            for side, past in ("under", self._low - values), ("over", values - self._high):
                found[f"{name} {side}shoot"] = _log(np.maximum(past, 0).mean() / span + 1e-4)
        cartoon = Cartoon(self._crops, (LONGEST // 2,) * 2)
        left, edges = cartoon.costs(weights, EDGE_PRICE, THRESHOLDS)
        return found | {"cartoon misfit": _log(left), "cartoon edges": _log(edges + 1e-3)}

    def _steps(self, image: Array) -> tuple[float, float, float]:
        """How unequal the steps are, over the crops and within small cells; and their energy."""
        energy = step_energy(image) + 1e-6
        size = np.sqrt(energy)
        squares, sizes = (block_sums(a, CELL)[self._cells] / CELL**2 for a in (energy, size))
        local = np.average(np.log(squares / sizes**2), weights=sizes) / 2 if sizes.size else 0.0
        mean = float(energy[self._counted].mean())
        return _log(math.sqrt(mean) / size[self._counted].mean()), float(local), _log(mean)


def _log(value: float) -> float:
    return math.log(max(value, 1e-9))
