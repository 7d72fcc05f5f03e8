"""Many files at once, and runs that are cut short."""

import io
import os
import pty
import resource
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from scenes import CAMERA, SMALL, blurred, load, save

from istadeblur.cli.terminal import Terminal
from istadeblur.files import ledger

COMMAND = [sys.executable, "-m", "istadeblur", "restore", "--sigma", "1.5"]


def names_in(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def test_one_bad_file_stops_no_other_and_a_batch_resumes(shell):
    os.mkdir("scans")
    for name in ("a.png", "a.jpg", "z z.png"):
        save(f"scans/{name}", blurred(SMALL))
    Path("scans/broken.png").write_bytes(b"")
    ran = shell("restore scans --sigma 1.5 --json")
    assert ran.code == 1
    assert [record["status"] for record in ran.records] == ["ok", "ok", "failed", "ok"]
    assert {"a_restored.jpg.csv", "a_restored.png.csv", "z z_restored.csv"} < {*names_in("scans")}
    again = shell("restore scans --sigma 1.5 --json --skip-existing")
    assert [record["status"] for record in again.records].count("skipped") == 3
    assert "3 earlier outputs" in again.err


def test_a_name_is_text_and_never_a_command_to_the_terminal(shell):
    save("[bold]été {0}\x1b[2J.png", SMALL)
    ran = shell("restore . --sigma 1 -o 'out/{name}.tif'")
    assert "[bold]été {0}\\x1b[2J.png" in ran.out
    assert "\x1b" not in ran.out + ran.err
    assert Path("out/[bold]été {0}\x1b[2J.tif").exists()


def test_a_strangers_csv_is_left_alone(shell):
    save("in.png", blurred(SMALL))
    Path("in_restored.csv").write_text("name,weight\n")
    ran = shell("restore in.png --sigma 1.5 --quiet")
    assert (ran.code, ran.out) == (0, "")
    assert "left alone" in ran.err
    assert Path("in_restored.csv").read_text() == "name,weight\n"
    assert load("in_restored.png").shape == SMALL.shape


@pytest.mark.parametrize(
    "words",
    [
        "restore in.png -o missing/../in.png",
        "restore in.png -o 'missing/deeper/../../{name}.png'",
        "restore in.png -o missing/../link.png",
        "restore in.png -o missing/../hard.png",
        "restore in.png -o dangling.png",
        "restore in.png --plot missing/../in.png",
        "restore in.png --psf psf.csv --csv missing/../psf.csv",
        "restore in.png --psf psf.csv --save-psf missing/../psf.csv",
        "blur in.png --drop 0.5 --save-mask missing/../in.png",
        "compare in.png -o missing/../in.png",
        "lasso psf.csv psf.csv -o missing/../psf.csv",
    ],
)
def test_no_detour_leads_a_write_onto_an_input(shell, words):
    save("in.png", SMALL)
    Path("psf.csv").write_text("1,2\n3,4\n")
    os.symlink("in.png", "link.png")
    os.link("in.png", "hard.png")
    os.symlink("missing/../in.png", "dangling.png")
    before = Path("in.png").read_bytes(), Path("psf.csv").read_bytes(), names_in(".")
    ran = shell(words)
    assert (ran.code, "never overwritten" in ran.err) == (2, True)
    assert (Path("in.png").read_bytes(), Path("psf.csv").read_bytes(), names_in(".")) == before


@pytest.mark.parametrize("output", ["missing/../in_restored.png", "missing/../"])
def test_no_detour_leads_the_history_onto_an_input(shell, output):
    save("in.png", SMALL)
    Path("in_restored.csv").write_text("1,2,1\n2,4,2\n1,2,1\n")
    assert shell(f"restore in.png --psf in_restored.csv --iterations 1 -o {output}").code == 0
    assert Path("in_restored.csv").read_text() == "1,2,1\n2,4,2\n1,2,1\n"
    assert names_in(".") == ["in.png", "in_restored.csv", "in_restored.png"]


@pytest.mark.parametrize(
    ("blow", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_a_run_cut_short_on_a_terminal_harms_nothing(tmp_path, blow, code):
    save(tmp_path / "in.png", blurred(CAMERA))
    (tmp_path / "in_restored.png").write_bytes(b"earlier")
    screen, terminal = pty.openpty()
    endless = [*COMMAND, "in.png", "--overwrite", "--stop", "never", "--iterations", "1000000"]
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "100"}

    def heed_ctrl_c():  # a shell starts a background job with it ignored, and children inherit that
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    with subprocess.Popen(
        endless, cwd=tmp_path, stderr=terminal, env=environment, preexec_fn=heed_ctrl_c
    ) as run:
        try:
            shown, deadline = b"", time.monotonic() + 200
            while b"in.png: iteration" not in shown:
                assert run.poll() is None, shown
                assert time.monotonic() < deadline, shown
                if select.select([screen], [], [], 1)[0]:
                    shown += os.read(screen, 4096)
            run.send_signal(blow)
            assert run.wait(30) == code
        finally:
            run.kill()
            os.close(screen)
            os.close(terminal)
    assert names_in(tmp_path) == ["in.png", "in_restored.png"]
    assert (tmp_path / "in_restored.png").read_bytes() == b"earlier"


def test_redrawing_the_bars_erases_no_summary(monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen)
    terminal = Terminal(as_json=False, quiet=False)
    with terminal.showing(3), terminal.bar("a"), terminal.bar("b"):
        terminal.note("first")
        terminal.note("second")
    redrawn = screen.getvalue().split("first")[1].split("0 of 3")[0]
    assert "\x1b[1A" not in redrawn  # moves the cursor up


def test_a_full_disk_harms_nothing(shell):
    save("in.png", blurred(CAMERA))
    shell("restore in.png --sigma 1.5")  # also fills the compile cache
    earlier, names = Path("in_restored.png").read_bytes(), names_in(".")

    def fill_the_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    command = [sys.executable, "-B", *COMMAND[1:], "in.png"]  # or a .pyc may be cut short
    ran = subprocess.run(command, preexec_fn=fill_the_disk, capture_output=True)
    assert (ran.returncode, ran.stderr.count(b"\n")) == (1, 1)
    assert (Path("in_restored.png").read_bytes(), names_in(".")) == (earlier, names)


@pytest.mark.parametrize(
    "words",
    [
        "restore d -o 'd/{name}_2.png'",
        "restore d/img.png -o 'd/{name}_2.png'",
        "restore d/img.png --plot 'd/{name}_2.png'",
        "blur d -o 'd/{name}_2.png'",
        "lasso y.csv y.csv --path 3 -o d/img_2.csv",
    ],
)
def test_a_name_that_nobody_typed_replaces_no_strangers_file(shell, words):
    os.mkdir("d")
    save("d/img.png", SMALL)
    save("d/img_2.png", CAMERA)
    Path("y.csv").write_text("1\n2\n")
    ran = shell(words)
    assert (ran.code != 0, "img_2.png" in ran.err) == (True, True)
    assert load("d/img_2.png").shape == CAMERA.shape


def test_a_pattern_takes_its_own_results_for_no_inputs(shell):
    save("a.png", SMALL)
    for sigma in (1, 2):
        (record,) = shell(f"blur . --sigma {sigma} -o '{{name}}.tif' --json").records
        assert record["status"] == "ok"


def test_a_result_with_its_history_is_no_input_where_there_is_no_ledger(shell):
    save("a.png", SMALL)
    shell("restore a.png --sigma 1 -o a_2.png")
    ledger._ledger().unlink()
    assert len(shell("restore . --sigma 1 -o '{name}_2.png' --json").records) == 1


def test_our_figures_psfs_and_masks_are_no_inputs(shell):
    save("a.png", SMALL)
    shell("blur a.png --drop 0.1 --save-mask holes.png --save-psf kernel.npy")
    save("a_restored_plot.png", SMALL)
    save("garden_plot.png", SMALL)
    inputs = [record["input"] for record in shell("restore . --sigma 1 --json").records]
    assert inputs == ["a.png", "a_blurred.png", "garden_plot.png"]


@pytest.mark.parametrize(("flag", "mode", "code"), [("--skip-existing", 0o644, 0), ("", 0o444, 1)])
def test_a_result_is_kept_when_skipped_or_write_protected(shell, flag, mode, code):
    save("a.png", SMALL)
    Path("a_restored.png").write_text("retouched")
    Path("a_restored.png").chmod(mode)
    assert shell(f"restore a.png --sigma 1 {flag}").code == code
    assert Path("a_restored.png").read_text() == "retouched"


def test_inputs_of_one_name_are_not_told_to_use_their_name(shell):
    ran = shell("restore a.png a.jpg --report '{name}.html'")
    assert (ran.code, "rename" in ran.err, "{name}" in ran.err) == (2, True, False)
