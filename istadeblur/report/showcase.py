"""--report and --plot."""

from pathlib import Path

from istadeblur.report.page import write_page
from istadeblur.report.plot import write_plot
from istadeblur.report.run import Run

__all__ = ["Run", "write_reports"]


def write_reports(run: Run, page_path: Path | None, plot_path: Path | None) -> None:
    if page_path:
        write_page(page_path, run)
    if plot_path:
        write_plot(plot_path, run)
