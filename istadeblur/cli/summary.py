"""What a restoration says of itself: in words and in JSON."""

import math
from typing import Any

from istadeblur.cli.options import as_typed
from istadeblur.render.plan import Plan
from istadeblur.render.solving import Outcome
from istadeblur.render.stages import Finish
from istadeblur.report.words import headline
from istadeblur.settings.group import flag_of
from istadeblur.settings.request import Request


def _group(request: Request) -> str:
    return "region" if request.region.region else "channel"


def _estimates(plan: Plan) -> dict[str, Any]:
    return {"psf": plan.blur.psf.spec, "noise": plan.noise.level, "lambda": plan.lam}


def facts(outcome: Outcome, request: Request) -> dict[str, Any]:
    plan, history = outcome.plans[0], outcome.history
    known = {
        "kind": plan.reasons.kind.name,
        **_estimates(plan),
        "algorithm": plan.method.algorithm,
        "prior": plan.method.model.prior,
        "linear": plan.units.linear,
        "finish": "learned" if plan.has(Finish) and not plan.changes_nothing else "none",
        "iterations": history.iterations,
        "J": float(history.objective[-1]),
        "stop_reason": outcome.stop_reason,
    }
    if outcome.plans[1:]:
        known[f"{_group(request)}s"] = [_estimates(each) for each in outcome.plans]
    if outcome.psnr is not None:
        known |= {"psnr": outcome.psnr, "ssim": outcome.ssim}
    return known


def describe_plans(plans: list[Plan], request: Request) -> list[str]:
    lines, reasons = [], plans[0].reasons
    for number, plan in enumerate(plans, 1):
        words = plan.blur.psf.description + (" in linear light" if plan.units.linear else "")
        words += "" if plan.is_dense else f"; noise {plan.noise.level:g}; lambda {plan.lam:g}"
        words = f"found {words}" if plan.reasons.is_blind else words
        if not plan.changes_nothing:
            lines.append(f"{_group(request)} {number}: {words}" if plans[1:] else words)
    name, evidence = reasons.kind
    whys = dict.fromkeys(c.reason for plan in plans for c in plan.reasons.choices if c.reason)
    lines.append(
        "; ".join([f"kind {name}, from {evidence}" if evidence else f"kind {name}", *whys])
    )
    if lost := as_typed({each.option: each.value for each in reasons.turned_off}):
        pins = " ".join(map(flag_of, request.pinned_by))
        judged = "the choice of tone and amount, and " if reasons.is_judged else ""
        lines.append(f"pinned by {pins}, which turns off {judged}{lost}")
    return lines


def describe(outcome: Outcome, request: Request) -> list[str]:
    """What was wrong and what was done, and then the figures."""
    plan, history, lines = outcome.plans[0], outcome.history, list(map(headline, outcome.plans))
    named = [f"{_group(request)} {number}: {line}" for number, line in enumerate(lines, 1)]
    lines = (named if len(set(lines)) > 1 else lines[:1]) + describe_plans(outcome.plans, request)
    if outcome.stop_reason != "unchanged" and not plan.is_dense:
        value, method = history.objective[-1], plan.method
        prior = "" if method.algorithm == "rl" else f" with the {method.model.prior} prior"
        objective = f"J {value:.6g}, " if math.isfinite(value) else ""
        lines.append(
            f"{method.algorithm}{prior}: {history.iterations} iterations, {objective}"
            + outcome.stop_reason
            + ("; learned finish" if plan.has(Finish) else "")
        )
    if outcome.psnr is not None:
        ssim = "" if outcome.ssim is None else f", SSIM {outcome.ssim:.4f}"
        lines.append(f"PSNR {outcome.psnr:.2f} dB{ssim}")
    return lines
