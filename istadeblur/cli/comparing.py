"""`compare`."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from istadeblur import inputs
from istadeblur.cli import batch, opening, paths, restoring
from istadeblur.cli.options import Outputs
from istadeblur.cli.paths import Job
from istadeblur.errors import UsageError
from istadeblur.pipeline.planning import OnProgress, make_plans
from istadeblur.pipeline.restore import Means, Outcome, apply_plans
from istadeblur.pipeline.scene import Layer
from istadeblur.report.figures import plot_race
from istadeblur.settings import Request, take

_ITERATIONS = 200  # as in the papers' figures


def run(source: str, options: dict[str, Any]) -> int:
    outputs = take(Outputs, options)
    if options["stop"] is None and options["tol"] is None:
        options["stop"] = "never"
    if options["iterations"] is None:
        options["iterations"] = _ITERATIONS
    request = Request.of(options)
    if request.model.prior == "patch":
        raise UsageError("--prior patch has no J to compare the solvers by; use --prior tv.")
    given = restoring.prepare(request)
    job = paths.name_job(source, outputs, "compare", ".png", with_csv=True)
    paths.check_ending(job.output, paths.FIGURE_SUFFIXES, "-o")
    paths.check_nothing_is_lost([job], [source, *restoring.files_read(request)])
    return batch.run_batch([job], functools.partial(_compare, request, given), outputs)


def _compare(
    request: Request, given: inputs.GivenPsf, job: Job, is_sharing: bool, on_progress: OnProgress
) -> batch.Done:
    opened = opening.open_input(job, request, Means.of(request.resources))
    scene, picture = opened.scene, opened.picture
    plans = make_plans(scene, request, given.psf, opened.means.jobs, on_progress)
    if all(plan.changes_nothing for plan, _ in plans):
        raise UsageError(f"{job.source} has no blur to race on; give --psf, or blur it first.")
    dtype = inputs.wanted_dtype(picture, request.region.depth)
    results, outcomes = {}, {}
    for name in ["ista", "fista", "twist"] + ["admm"] * request.suits_admm:
        solving = replace(request.solving, algorithm=name)
        named = [(replace(plan, algorithm=name, solving=solving), sheets) for plan, sheets in plans]
        results[name] = Layer(
            np.empty(picture.pixels.shape, dtype), inputs.output_full(picture, dtype)
        )

        def tell(stage: str, share: float, name: str = name) -> None:
            on_progress(f"{name}, {stage}", share)

        outcomes[name] = apply_plans(scene, named, results[name], opened.means, tell)
    histories = {name: outcome.history for name, outcome in outcomes.items()}
    on_progress("drawing", 1)
    plot_race(job.output, scene, results, histories)
    warnings = [*picture.warnings, *given.warnings, *batch.save_history(job, histories)]
    each = [restoring.facts(outcome) for outcome in outcomes.values()]
    lines = [*restoring.describe_plans([plan for plan, _ in plans]), *_table(outcomes)]
    facts = {**min(each, key=lambda run: run["J"]), "runs": each}
    return batch.Done([batch.wrote(job), *(f"  {line}" for line in lines)], facts, warnings)


def _table(outcomes: dict[str, Outcome]) -> list[str]:
    best = min(outcome.history.objective.min() for outcome in outcomes.values())
    rows = [["algorithm", "iterations", "J", "above best", "seconds", "to within 1%", "PSNR"]]
    for name, outcome in outcomes.items():
        values, runtime = outcome.history.objective, outcome.history.runtime
        close = runtime[values <= 1.01 * best]
        rows.append(
            [
                name,
                str(outcome.history.iterations),
                f"{values[-1]:.6g}",
                f"{values[-1] - best:.2g}",
                f"{runtime[-1]:.3f}",
                f"{close[0]:.3f} s" if close.size else "never",
                "" if outcome.psnr is None else f"{outcome.psnr:.2f}",
            ]
        )
    columns = [column for column in zip(*rows, strict=True) if column[1]]
    cells = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return ["  ".join(row) for row in zip(*cells, strict=True)]
