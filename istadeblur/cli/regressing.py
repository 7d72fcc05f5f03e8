"""`lasso`."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from istadeblur.cli import batch, ownership, paths, race
from istadeblur.cli.listing import Source
from istadeblur.cli.options import Outputs
from istadeblur.cli.paths import Job
from istadeblur.files.tables.arrays import check_array_suffix, read_array, write_array
from istadeblur.optim import regression
from istadeblur.settings import STARTS, Solving
from istadeblur.settings.group import take
from istadeblur.settings.regression import Regression


def run(matrix: str, observed: str, options: dict[str, Any]) -> int:
    outputs, solving = take(Outputs, options), take(Solving, options)
    fitting = take(Regression, options)
    job = paths.name_job(Source(observed), outputs, "lasso", ".csv", with_csv=False)
    check_array_suffix(job.output)
    if (fitting.path or fitting.compare) and "plot" not in job.sides:
        job.sides["plot"] = job.output.with_suffix(".png")
    paths.check_nothing_is_lost([job], [matrix, observed, *paths.files_named(solving.init)])
    work = functools.partial(_lasso, matrix, fitting, solving)
    return batch.run_batch(paths.Batch([job]), work, outputs)


def _lasso(
    matrix_name: str,
    fitting: Regression,
    solving: Solving,
    job: Job,
    is_sharing: bool,
    tell: Callable[[str, float], None],
) -> batch.Done:
    names = matrix_name, job.source
    matrix, y = regression.paired(read_array(Path(names[0])), read_array(Path(names[1])), names)
    start = solving.init if solving.init in (None, *STARTS) else read_array(Path(solving.init))
    fit = regression.fit(matrix, y, fitting, solving, start, tell)
    x, history, reason = fit.x, fit.history, fit.stop_reason
    ownership.claim(job)
    write_array(job.output, x)
    batch.save_history(job, fit.race or history)
    if "plot" in job.sides:
        from istadeblur.report.figures import plot_regression

        plot_regression(job.sides["plot"], fit)
    facts = {
        "lambda": fit.lam,
        "algorithm": solving.implied() or "fista",
        "prior": "l0" if fitting.nonzeros else fitting.prior,
        "iterations": history.iterations,
        "J": float(history.objective[-1]),
        "stop_reason": reason,
        "nonzero": int(np.count_nonzero(x)),
    }
    chosen = f"; lambda {fit.lam:g}{' by cross-validation' if fit.validation else ''}"
    lines = [
        f"{facts['nonzero']} of {x.size} coefficients are not zero"
        + ("" if fitting.nonzeros else chosen),
        f"{facts['algorithm']}: {history.iterations} iterations, J {facts['J']:.6g}, {reason}",
    ]
    if fitting.intercept or fit.intercept.any():
        is_real = fit.intercept.dtype.kind == "f"
        facts["intercept"] = (fit.intercept if is_real else fit.intercept.astype(str)).tolist()
        lines.append(f"intercept {facts['intercept']}")
    if fit.race:
        lines += race.table(fit.race, {})
        facts["runs"] = [
            {"algorithm": name, "iterations": run.iterations, "J": float(run.objective[-1])}
            for name, run in fit.race.items()
        ]
    return batch.Done([batch.wrote(job), *(f"  {line}" for line in lines)], facts, fit.warnings)
