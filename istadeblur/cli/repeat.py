"""The flags that repeat a restoration."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from istadeblur.cli.options import as_typed
from istadeblur.cli.saving import holds_all_of
from istadeblur.imaging.field import Field
from istadeblur.render.plan import Plan
from istadeblur.render.solving import Outcome
from istadeblur.settings import BY_CHANNEL, Resources
from istadeblur.specs import MICROSCOPES


def repeating_flags(outcome: Outcome, typed: dict[str, Any], saved_psf: Path | None) -> str:
    """What was typed, with the estimates filled in. Regions differ, so theirs are left to auto."""
    plans, found = outcome.plans, dict[str, Any]()
    restored = [plan for plan in plans if not plan.changes_nothing] or plans
    is_one = len(typed.get("region") or ()) < 2 and not any(plan.is_exact for plan in restored)
    if all(plan.is_dense for plan in plans):
        found = {"field": "dense"} | {c.option: c.value for c in outcome.plans[0].reasons.choices}
    elif is_one and (blur := _blur_flags(restored, saved_psf)) is not None:
        found = blur | _settings(plans, restored)
    if outcome.is_budgeted:
        found["max_memory"] = typed.get("max_memory")
    return as_typed(said(typed) | found)


def _blur_flags(plans: list[Plan], saved: Path | None) -> dict[str, Any] | None:
    """A value of None takes a typed flag back. None in all if no flags give these blurs."""
    blurs, is_blind = [plan.blur for plan in plans], any(plan.reasons.is_blind for plan in plans)
    spec, *others = {blur.psf.spec for blur in blurs}
    saved = saved if saved and holds_all_of(saved, blurs) else None
    if is_blind and any(isinstance(blur, Field) for blur in blurs):
        cells, *more = {blur.psfs.shape[:2] if isinstance(blur, Field) else () for blur in blurs}
        if saved:
            return {"psf": saved, "field": None}
        stars = {"psf": "stars"} if blurs[1:] and all(plan.sky for plan in plans) else {}
        return None if more else {"field": "x".join(map(str, cells))} | stars
    if is_blind and (others or spec == "shake"):
        return {"psf": saved, "kernel_size": None} if saved else {}
    is_named = not others and (is_blind or spec in MICROSCOPES)
    return {"psf": spec, "kernel_size": None} if is_named else {}


def _settings(plans: list[Plan], restored: list[Plan]) -> dict[str, Any]:
    """A list where channels differ, with a gap for each that is copied."""
    channels = [
        {"noise": plan.noise.level, "lam": plan.lam}
        | {each.option: each.value for each in plan.reasons.choices}
        if any(plan is other for other in restored)
        else {}
        for plan in plans
    ]
    found = dict[str, Any]()
    for name in dict.fromkeys(name for each in channels for name in each):
        values = {each.get(name) for each in channels if each}
        # The lambdas are always listed, which is how a colour picture is known to go apart.
        if name in BY_CHANNEL and (len(values) > 1 or (name == "lam" and plans[1:])):
            found[name] = ",".join(str(each.get(name, "")) for each in channels)
        else:
            found[name] = max(values - {None})  # type: ignore[type-var]
    if not all(channels):
        found["channels"] = ",".join(str(n) for n, each in enumerate(channels) if each)
    return found


def said(typed: dict[str, Any]) -> dict[str, Any]:
    unsaid = [entry.name for entry in fields(Resources)]
    return {name: each for name, each in typed.items() if name not in unsaid and each is not None}
