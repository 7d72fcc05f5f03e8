"""When to doubt a result, without a sharp original to compare it with.

Each tile gives sums, which add up over the picture. The limits lie just past what the true PSF and
the automatic lambda gave on photos, scans and microscope pictures.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from istadeblur.arrays import Array, Window
from istadeblur.methods.method import Subproblem
from istadeblur.optim.datafits import LeastSquares
from istadeblur.optim.history import History
from istadeblur.optim.solvers.driver import Solution
from istadeblur.render.plan import Plan
from istadeblur.specs import as_printed

Tally = Mapping[str, float]  # 0 for what was never counted

_ROWS = 48  # of each tile, which is plenty for these sums
_FEWEST_SAMPLES = 2000
_FAINT = 2e-3  # of the contrast; structure in a smaller residual harms nothing
_CORRELATED = 0.3  # between residuals two pixels apart
_AT_EDGES = 1.3  # the residual at edges over the residual anywhere
_BUSIER = 6.0  # the result's total variation over the blurred picture's
_SPARSER = 0.55  # a true restoration gathers its variation in fewer places
_WORTH_A_WORD = 0.05  # of the picture, that is kept because it is sharp
_RETREAT = 6  # times lambda, after a result that rings
_CRAWL = 1e-2  # of the step that the line search would find


def evidence(sub: Subproblem, solution: Solution, core: Window) -> dict[str, float]:
    """Sums over some rows of the core."""
    height = core[-2].stop - core[-2].start
    rows = slice(core[-2].start, core[-2].stop - 1, max(height // _ROWS, 1))
    below = slice(rows.start + 1, rows.stop + 1, rows.step)

    def sampled(image: Array, rows: slice = rows) -> Array:
        return image[:, *core[:-2], rows, core[-1]]

    def steepness(image: Array) -> Array:
        here = sampled(image)
        across, down = np.diff(here), (sampled(image, below) - here)[..., 1:]
        return np.asarray(np.sqrt(across**2 + down**2))

    y, weights, prediction = (sampled(a) for a in (sub.y, sub.weights, solution.prediction))
    residual = LeastSquares(y, weights, sub.noise.ceiling).shortfall(prediction)
    residual /= np.sqrt(sub.noise.variance(prediction))
    blurred, sharp = steepness(solution.prediction), steepness(solution.x)
    terms = {
        "samples": residual != 0,
        "residual": residual**2,
        "echo": residual[..., 2:] * residual[..., :-2],
        "at_edges": residual[..., 1:] ** 2 * blurred,
        "blurred": blurred,
        "blurred_squared": blurred**2,
        "sharp": sharp,
        "sharp_squared": sharp**2,
    }
    return {name: float(np.sum(values)) for name, values in terms.items()}


def rings(plan: Plan, tally: Tally) -> bool:
    """Whether the result has far more variation than its blurred self, and has it everywhere."""
    # emtv stops too soon to ring, and without its haze a volume is rightly far busier.
    if not _can_tell(plan, tally) or plan.method.algorithm == "emtv":
        return False
    busier = tally["sharp"] / max(tally["blurred"], 1e-30)
    sparser = busier * math.sqrt(tally["blurred_squared"] / max(tally["sharp_squared"], 1e-30))
    return busier > _BUSIER and sparser > _SPARSER


def backed_off(plan: Plan) -> Plan:
    warning = (
        f"The first result rings or amplifies noise, so lambda was raised; {_other_psf(plan)}."
    )
    reasons = replace(plan.reasons, warnings=(*plan.reasons.warnings, warning))
    return replace(plan, lam=as_printed(_RETREAT * plan.lam), reasons=reasons)


def _can_tell(plan: Plan, tally: Tally) -> bool:
    is_deblurring = not plan.blur.psf.is_identity and plan.blur.factor == 1
    return is_deblurring and tally["samples"] >= _FEWEST_SAMPLES and tally["sharp"] > 0


def _other_psf(plan: Plan) -> str:
    if plan.blur.psf.weights.ndim == 3:  # no estimate covers depth
        return "try a --psf measured from beads"
    if not plan.reasons.is_blind:
        return "try --psf auto"
    return "istadeblur preview shows other guesses"


def doubts(plan: Plan, tally: Tally) -> list[str]:
    """What the residual and the result say against one plan.

    A smaller lambda is advised only in place of a given one. Under the automatic one, what is left
    in the residual is the PSF's error, and fitting that makes the picture worse.
    """
    least, most = plan.reasons.usual_lams or (0, math.inf)
    if rings(plan, tally):
        cause, way = "the PSF may be too wide", _other_psf(plan)
        if plan.lam < least / 2:
            cause, way = "lambda is too small", "leave out --lambda"
        if plan.method.algorithm == "rl":
            cause, way = "it ran too long", "give fewer --iterations, or --algorithm emtv"
        return [f"The result rings or amplifies noise, so {cause}; {way}."]
    if plan.method.length is not None:  # it stops early, and leaves structure by design
        return []
    if not _can_tell(plan, tally) or (power := tally["residual"] / tally["samples"]) <= _FAINT**2:
        return []
    is_correlated = abs(tally["echo"]) > _CORRELATED * tally["residual"]
    if not is_correlated and tally["at_edges"] <= _AT_EDGES**2 * power * tally["blurred"]:
        return []
    if plan.lam > most:
        return ["The residual still holds structure, so lambda is too large; leave out --lambda."]
    if plan.reasons.is_judged or plan.reasons.is_blind:
        return []
    way = _other_psf(plan) + ("" if is_correlated else plan.noise.advice)
    return [f"The residual still holds structure, so the PSF may be wrong; {way}."]


def missing(plan: Plan, tally: Tally, is_region: bool) -> list[str]:
    """What was left out of the fit, unless it was to be filled."""
    warnings = []
    if tally["broken"] and not plan.fill:
        warnings.append(
            f"{_pixels(tally['broken'])} NaN or infinite, and left out; inpaint can fill them."
        )
    if tally["masked"] and not plan.fill:
        warnings.append(f"{_pixels(tally['masked'])} masked, and restored from those nearby.")
    if tally["nodata"] and not plan.fill:
        warnings.append(f"{_pixels(tally['nodata'])} nodata, and left out; inpaint can fill them.")
    if tally["stuck"] and plan.blur.psf.spreads_points:
        warnings.append(f"{_pixels(tally['stuck'])} stuck or wild, and restored from those nearby.")
    kept = tally["sharp parts"] / max(tally["pixels"], 1)
    if kept > _WORTH_A_WORD and not is_region:  # a box is bound to hold some
        warnings.append(
            f"{kept:.0%} of the picture is sharper than this blur allows, and is left as it is; "
            "--no-keep-sharp restores it too."
        )
    if tally["lamps"]:
        warnings.append(
            f"{_pixels(tally['lamps'])} under the trails of clipped lights, and partly guessed."
        )
    return warnings


def _pixels(count: float) -> str:
    return "1 pixel is" if count == 1 else f"{count:,.0f} pixels are"


def stopping(plan: Plan, reason: str, history: History) -> tuple[str, list[str]]:
    """The true stop reason, and a warning if the solver did not finish."""
    solving = plan.method.solving
    if reason == "max-iterations" and plan.method.length is not None:
        return "completed", []
    if solving.stop == "never" or solving.tol == 0 or reason == "unchanged":
        return reason, []
    # Tiny steps satisfy any rule that looks for a small change.
    is_crawling = history.iterations and history.step_size[1] * plan.noise.curvature < _CRAWL
    if is_crawling and (flags := " and ".join(solving.given("lip", "eta"))):
        return "stalled", [f"The steps were too short to move; leave out {flags}."]
    if reason == "stalled":
        return reason, ["The solver stalled before it finished; try --algorithm admm."]
    if reason == "max-iterations":
        faster = "" if solving.algorithm in ("auto", "admm") else ", or try --algorithm auto"
        return reason, [
            f"The solver was not finished after {history.iterations} iterations; "
            f"raise --iterations{faster}."
        ]
    return reason, []
