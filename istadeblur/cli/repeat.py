"""The flags that repeat a restoration."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from istadeblur.cli.options import as_typed
from istadeblur.cli.saving import holds_all_of
from istadeblur.imaging.field import Field
from istadeblur.render.solving import Outcome
from istadeblur.settings import Resources
from istadeblur.specs import MICROSCOPES


def repeating_flags(outcome: Outcome, typed: dict[str, Any], saved_psf: Path | None) -> str:
    """What was typed, with the estimates filled in. Channels differ, so theirs are left to auto."""
    [plan, *others], found = outcome.plans, dict[str, Any]()
    unsaid = list[str]()
    if all(each.is_dense for each in outcome.plans):
        found = {"field": "dense"}
    elif not others and not plan.is_exact:
        blur, spec, is_blind = plan.blur, plan.blur.psf.spec, plan.reasons.is_blind
        if is_blind and isinstance(blur, Field):
            if saved_psf and holds_all_of(saved_psf, blur):
                found, unsaid = {"psf": saved_psf}, ["field"]
            else:
                found = {"field": "x".join(map(str, blur.psfs.shape[:2]))}
        elif spec in MICROSCOPES or (is_blind and (spec != "shake" or saved_psf)):
            found, unsaid = (
                {"psf": saved_psf if spec == "shake" else spec},
                ["kernel_size"],
            )
        found |= {"noise": plan.noise.level, "lam": plan.lam}
        found |= {each.option: each.value for each in plan.reasons.choices}
    if outcome.is_budgeted:
        found["max_memory"] = typed.get("max_memory")
    return as_typed(said(typed, *unsaid) | found)


def said(typed: dict[str, Any], *unsaid: str) -> dict[str, Any]:
    unsaid += tuple(entry.name for entry in fields(Resources))
    return {name: each for name, each in typed.items() if name not in unsaid and each is not None}
