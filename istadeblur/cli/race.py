"""The table that `compare` and `lasso --compare` print."""

from istadeblur.optim.history import History


def table(histories: dict[str, History], psnrs: dict[str, float | None]) -> list[str]:
    best = min(history.objective.min() for history in histories.values())
    rows = [["algorithm", "iterations", "J", "above best", "seconds", "to within 1%", "PSNR"]]
    for name, history in histories.items():
        values, runtime, psnr = history.objective, history.runtime, psnrs.get(name)
        close = runtime[values <= 1.01 * best]
        rows.append(
            [
                name,
                str(history.iterations),
                f"{values[-1]:.6g}",
                f"{values[-1] - best:.2g}",
                f"{runtime[-1]:.3f}",
                f"{close[0]:.3f} s" if close.size else "never",
                "" if psnr is None else f"{psnr:.2f}",
            ]
        )
    columns = [column for column in zip(*rows, strict=True) if column[1]]
    cells = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return ["  ".join(row) for row in zip(*cells, strict=True)]
