"""What was wrong with a picture and what was done, for someone who has never heard of a PSF."""

from istadeblur.estimate import support
from istadeblur.imaging.field import Field
from istadeblur.psf import Psf
from istadeblur.render.plan import Plan
from istadeblur.render.stages import Blend

_FWHM = 2.355  # sigmas
# For each family: its name, and its size across for each unit of its first number.
_SHAPES = {
    "disk": ("missed focus", 2.0),
    "motion": ("movement", 1.0),
    "gaussian": ("softness", _FWHM),
    "moffat": ("softness", 1.0),
}
_CAUSES = dict.fromkeys(("widefield", "confocal", "beads"), "the objective's blur")
_CAUSES["dense"] = "uneven blur"


def numbers_of(psf: Psf) -> list[float]:
    """Those that state a flat PSF of a known shape; none for any other."""
    _, *rest = psf.spec.split(":")
    is_shape = psf.family in _SHAPES and psf.weights.ndim == 2
    return [float(each) for each in rest[0].split(",")] if is_shape and rest else []


def size_of(psf: Psf) -> float:
    """In pixels across."""
    if numbers := numbers_of(psf):
        return _SHAPES[psf.family][1] * (max(numbers) if psf.family == "gaussian" else numbers[0])
    is_spot = psf.weights.ndim == 3 or psf.family == "stars"
    return psf.width if is_spot else support.length(psf.weights)


def cause(psf: Psf) -> str:
    if psf.family in _CAUSES:
        return _CAUSES[psf.family]
    name = "camera shake" if psf.family == "shake" else _SHAPES.get(psf.family, ("blur",))[0]
    size = size_of(psf)
    return (
        f"{name} of {round(size, 1) if size < 10 else int(size + 0.5):g} pixel{'s' * (size != 1)}"
    )


def headline(plan: Plan) -> str:
    psf, factor = plan.blur.psf, plan.blur.factor
    if plan.changes_nothing:
        given = psf.description if psf.family == "none" else "no blur"
        why = plan.reasons.unblurred if plan.reasons.is_blind else given
        return f"{why}, so left as it is"
    done = ["gaps filled"] * plan.fill + [f"enlarged {factor} times"] * (factor > 1)
    if not psf.is_identity or plan.is_dense:
        wrong = "blur that changes over the frame" if isinstance(plan.blur, Field) else cause(psf)
        done.insert(0, f"{wrong}, undone" + " in part" * plan.has(Blend))
    return "; ".join(done) or "noise, smoothed"
