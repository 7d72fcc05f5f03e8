"""The other blurs that are worth a look, beside the one that was chosen."""

from pathlib import Path

from istadeblur.decide.recipes import RECIPES
from istadeblur.imaging.blur import Blur
from istadeblur.preview.tuning import Candidate, Flags, stated, with_blur
from istadeblur.psf import Psf
from istadeblur.report.words import size_of
from istadeblur.settings.request import Request

_SHAKES = 3
# To start from by hand, where not even a search within the family finds anything.
SMALL = {"disk": "disk:2", "motion": "motion:7,0", "gaussian": "gaussian:1"}


def rivals(automatic: Candidate, weighed: list[tuple[Psf, float]], folder: Path) -> list[Flags]:
    """The best of each family that the search weighed, and a search in each that it passed over."""
    plan = automatic.plans[0]
    if not automatic.is_plain or plan.blur.psf.weights.ndim > 2:
        return []
    sought, own = RECIPES[plan.reasons.kind.name].sought, plan.blur.psf
    shown = [own]
    for psf, _ in sorted(weighed, key=lambda pair: -pair[1]):
        kin = [other for other in shown if other.family == psf.family]
        is_new = all(size_of(psf) != size_of(other) for other in kin)
        if is_new and len(kin) < (_SHAKES if psf.family == "shake" else 1):
            shown.append(psf)
    blurs: list[str | Path] = [stated(Blur(psf), folder) for psf in shown[1:]]
    families = {psf.family for psf in shown}
    blurs += [name for name in ("shake", *SMALL) if name in {*sought.blurs} - families]
    found = [in_full(with_blur(automatic.flags, psf=blur)) for blur in blurs]
    if (
        sought.is_photo
        and not plan.is_dense
        and Request.of(with_blur(automatic.flags)).may_be_dense
    ):
        found.insert(len(shown) > 1, with_blur(automatic.flags, field="dense"))
    return found


def in_full(flags: Flags) -> Flags:
    """The judge would keep little of a doubtful blur's change. Here the eye is the judge."""
    return {"amount": 1} | flags
