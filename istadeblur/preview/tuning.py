"""A candidate and the sliders' positions -> the flags of `restore`. The page shows nothing else."""

import hashlib
import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from istadeblur import psf as psfs
from istadeblur.arrays import Window
from istadeblur.estimate import support
from istadeblur.files.tables.field_file import SUFFIX, StoredField, write_field
from istadeblur.imaging.blur import Blur
from istadeblur.imaging.field import Field
from istadeblur.psf import Psf
from istadeblur.render.plan import Plan
from istadeblur.render.stages import Blend
from istadeblur.report.words import numbers_of, size_of
from istadeblur.specs import MICROSCOPES, as_printed

Flags = dict[str, Any]
NAMING_THE_BLUR = ("psf", "sigma", "kernel_size", "field")


@dataclass(frozen=True)
class Sliders:
    """None stands for one that has nothing to move."""

    size: float | None = None  # pixels
    angle: float | None = None  # degrees, counter-clockwise; for a free form, from how it was found
    smoothing: float | None = None  # doublings of lambda
    amount: float | None = None


@dataclass(frozen=True)
class Candidate:
    """A blur to start from, and all that `restore` chose for it."""

    flags: Flags
    plans: list[Plan]
    is_plain: bool  # one plan serves the picture's own pixels, so flags can state all of it
    region: Window
    is_automatic: bool = False

    @property
    def sliders(self) -> Sliders:
        """Where they start."""
        if all(plan.changes_nothing for plan in self.plans):
            return Sliders()
        plan, size, angle = self.plans[0], None, None
        psf, numbers = plan.blur.psf, numbers_of(plan.blur.psf)
        is_flat = psf.weights.ndim == 2 and not psf.is_identity and psf.family not in MICROSCOPES
        if self.is_plain and is_flat and not isinstance(plan.blur, Field):
            size = round(size_of(psf), 1)
            angle = numbers[1] % 180 if psf.family == "motion" else None if numbers else 0.0
        amount = next((stage.amount for stage in plan.stages if isinstance(stage, Blend)), 1.0)
        has_lambda = any(plan.lam for plan in self.plans)
        return Sliders(size, angle, 0.0 if has_lambda else None, amount)

    def plan(self, sliders: Sliders) -> Plan:
        """Near enough for a draft, and at once."""
        plan, amount = self.plans[0], 1.0 if sliders.amount is None else sliders.amount
        others = (stage for stage in plan.stages if not isinstance(stage, Blend))
        stages = (*([Blend(amount)] if amount < 1 else []), *others)
        return replace(plan, blur=self._blur(sliders), lam=self._lam(sliders), stages=stages)

    def _blur(self, sliders: Sliders) -> Blur:
        blur, start = self.plans[0].blur, self.sliders
        zoom = sliders.size / start.size if sliders.size and start.size else 1.0
        turn = 0.0 if sliders.angle is None or start.angle is None else sliders.angle - start.angle
        return Blur(_reshaped(blur.psf, zoom, turn)) if zoom != 1 or turn else blur

    def _lam(self, sliders: Sliders) -> float:
        lam = next((plan.lam for plan in self.plans if plan.lam), 0.0)
        return as_printed(lam * 2**sliders.smoothing) if sliders.smoothing else lam

    def tuned(self, sliders: Sliders, folder: Path) -> Flags:
        """Once a slider has moved, all is pinned, so that nothing else moves with it."""
        if self.is_automatic and sliders == self.sliders:
            return self.flags
        flags, [plan, *others] = dict(self.flags), self.plans
        if plan.is_dense:
            chosen = {each.option: each.value for each in plan.reasons.choices}
            flags = with_blur(flags, field="dense") | chosen
        elif self.is_plain and ((blur := self._blur(sliders)) is not plan.blur or _is_found(plan)):
            flags = with_blur(flags, psf=stated(blur, folder))
        if self.sliders.smoothing is not None and (self.is_plain or sliders.smoothing):
            flags |= {"noise": plan.noise.level} if self.is_plain else {}
            flags["lam"] = self._lam(sliders)
            for each in plan.reasons.choices:
                if all(each in other.reasons.choices for other in others if other.lam):
                    flags[each.option] = each.value
                elif each.option == "background":  # each channel has its own
                    flags[each.option] = "auto"
        flags["amount"] = sliders.amount
        if sliders.amount == 1 and "lam" in flags:
            del flags["amount"]
        return flags


def _is_found(plan: Plan) -> bool:
    return plan.reasons.is_blind and not plan.blur.psf.is_identity


def with_blur(flags: Flags, **blur: Any) -> Flags:
    return blur | {name: value for name, value in flags.items() if name not in NAMING_THE_BLUR}


def stated(blur: Blur, folder: Path) -> str | Path:
    """The value for --psf. One of free form needs a file, which is named for its content."""
    if isinstance(blur, Field):
        stored = StoredField(blur.psfs, blur.frame, blur.fringes)
    elif numbers_of(blur.psf):
        return blur.psf.spec
    else:
        stored = StoredField(blur.psf.weights[None, None])
    path = folder / (hashlib.sha256(stored.psfs.tobytes()).hexdigest()[:8] + SUFFIX)
    if not path.exists():
        write_field(path, stored)
    return path


def _reshaped(psf: Psf, zoom: float, degrees: float) -> Psf:
    numbers = numbers_of(psf)
    sizes = [as_printed(each * zoom) for each in numbers]
    if not numbers:
        weights = support.zoomed(psf.weights, zoom) if zoom != 1 else psf.weights
        if degrees:
            half = math.ceil(math.hypot(*weights.shape) / 2)
            square = np.pad(weights, [(half - n // 2, half - (n - 1) // 2) for n in weights.shape])
            weights = ndimage.rotate(square, degrees, reshape=False, order=1)
        return Psf(psfs.trim(weights / weights.sum()), "shake", psf.description)
    if psf.family == "motion":
        return psfs.motion(sizes[0], round(numbers[1] + degrees, 1) % 180)
    if psf.family == "moffat":
        return psfs.moffat(sizes[0], numbers[1])
    if psf.family == "disk":
        return psfs.disk(sizes[0])
    is_cut = psf.spec.count(":") == 2
    return psfs.gaussian(tuple(sizes), int(len(psf.weights) * zoom) | 1 if is_cut else None)
