"""`compare`."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import Any

from istadeblur.budget import Budget, OnProgress
from istadeblur.cli import batch, opening, ownership, paths, race, restoring, summary
from istadeblur.cli.listing import Source
from istadeblur.cli.options import Outputs
from istadeblur.cli.pace import part_of
from istadeblur.cli.paths import Job
from istadeblur.errors import UsageError
from istadeblur.optim.solvers.driver import RACE_ITERATIONS, RIVALS
from istadeblur.report.figures import plot_race
from istadeblur.restoration import Restoration, Setup
from istadeblur.settings.group import take
from istadeblur.settings.request import Request


def run(source: str, options: dict[str, Any]) -> int:
    outputs, unused = take(Outputs, options), opening.keep_last_psf(options)
    if options["stop"] is None and options["tol"] is None:
        options["stop"] = "never"
    if options["iterations"] is None:
        options["iterations"] = RACE_ITERATIONS
    request = Request.of(options)
    setup = opening.read_once(Setup.of, request)
    setup = replace(setup, warnings=unused + setup.warnings)
    if not setup.method.has_objective:
        raise UsageError(
            f"--prior {request.model.prior} has no J to compare the solvers by; use --prior tv."
        )
    job = paths.name_job(Source(source), outputs, "compare", ".png", with_csv=True)
    job.role, job.wider = paths.ASIDE, None
    paths.check_ending(job.output, paths.FIGURE_SUFFIXES, "-o")
    paths.check_nothing_is_lost([job], [source, *restoring.files_read(request)])
    return batch.run_batch(paths.Batch([job]), functools.partial(_compare, setup), outputs)


def _compare(setup: Setup, job: Job, is_sharing: bool, tell: OnProgress) -> batch.Done:
    request, method = setup.request, setup.method
    budget = Budget.of(request.resources, False, part_of(tell, 0, 0.1))
    budget.reserve_drawing(1)
    restoration = Restoration.of_file(setup, Path(job.source), budget)
    if all(each.plan.changes_nothing for each in restoration.assignments):
        raise UsageError(f"{job.source} has no blur to race on; give --psf, or blur it first.")
    outcomes = {}
    for turn, name in enumerate(names := (*RIVALS, "rl")):
        named = functools.partial(lambda name, at, share: tell(f"{name}, {at}", share), name)
        budget.tell = part_of(named, *(0.1 + 0.8 * n / len(names) for n in (turn, turn + 1)))
        try:
            rival = replace(method, solving=replace(method.solving, algorithm=name))
        except UsageError:  # this solver cannot take the problem
            continue
        outcomes[name] = restoration.solve(rival)
    histories = {name: outcome.history for name, outcome in outcomes.items()}
    tell("drawing", 0.9)
    results = {name: outcome.output for name, outcome in outcomes.items()}
    ownership.claim(job)
    plot_race(job.output, restoration.observation, results, histories)
    winner = min(outcomes.values(), key=lambda outcome: outcome.history.objective[-1])
    psnrs = {name: outcome.psnr for name, outcome in outcomes.items()}
    lines = [*summary.describe_plans(winner.plans, request), *race.table(histories, psnrs)]
    batch.save_history(job, histories)
    runs = [summary.facts(each, request) for each in outcomes.values()]
    facts = {**summary.facts(winner, request), "runs": runs}
    return batch.Done([batch.wrote(job), *(f"  {line}" for line in lines)], facts, winner.warnings)
