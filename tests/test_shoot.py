"""A card of photos: folders within folders, sharp photos, pipes, and the words for them."""

import io
import os
import sys
from pathlib import Path

import numpy as np
import pillow_heif
import pytest
from PIL import Image
from scenes import SMALL, blurred, save

from istadeblur.cli import app, pace, pipes, restoring
from istadeblur.cli.options import Outputs

QUICK = "--sigma 1.5 --iterations 2 --stop never"
TINY = SMALL[:24, :30]  # too small to search, so it needs nothing


def files_in(folder):
    return sorted(str(p.relative_to(folder)) for p in Path(folder).rglob("*") if p.is_file())


@pytest.fixture
def card(shell):
    for name in "card/a.png", "card/day/a.png", "card/day/late/b.png", "card/.trash/c.png":
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        save(name, TINY)
    os.symlink("..", "card/day/back")


@pytest.mark.parametrize(("output", "tag"), [("out/", "_restored"), ("'out/{name}.png'", "")])
def test_an_output_folder_mirrors_the_subfolders(shell, card, output, tag):
    ran = shell(f"restore card -r --no-csv -o {output}")
    assert files_in("out") == [f"a{tag}.png", f"day/a{tag}.png", f"day/late/b{tag}.png"]
    assert "--recursive" not in ran.err


def test_subfolders_that_are_passed_over_are_named(shell, card):
    assert "--recursive" in shell("restore card").err
    Path("card/day/a.png").unlink()
    assert "--recursive takes" in shell("restore card/day").err
    for _ in range(2):  # its own results are no reason
        assert "--recursive" not in shell("restore card/day/late -o card/day/late/out/").err


def test_results_within_the_card_are_not_restored_again(shell, card):
    for _ in range(2):
        assert len(shell("restore card -r -o card/out/ --json").records) == 3


def test_skip_sharp_writes_nothing(shell, card):
    [record] = shell("restore card --skip-sharp --json --report out/ -o out/").records
    assert (record["status"], record["output"], Path("out").exists()) == ("skipped", None, False)
    assert shell(f"restore card --skip-sharp --json {QUICK}").records[0]["status"] == "ok"


def test_a_photo_that_needs_nothing_keeps_its_bytes_and_its_format(shell):
    save("a.png", TINY)
    Image.open("a.png").save("a.png", compress_level=0)
    pillow_heif.from_pillow(Image.open("a.png").convert("RGB")).save("b.HEIC")
    for name, copy in ("a.png", "a_restored.png"), ("b.HEIC", "b_restored.HEIC"):
        [record] = shell(f"restore {name} --json").records
        assert (record["output"], record["warnings"]) == (copy, [])
        assert Path(copy).read_bytes() == Path(name).read_bytes()
    [again] = shell("restore b.HEIC --json --skip-existing").records
    assert (again["status"], again["output"]) == ("skipped", "b_restored.HEIC")
    shell("restore b.HEIC -o b.png")
    shell("restore a.png --depth 16")
    assert (Image.open("b.png").format, Image.open("a_restored.png").mode) == ("PNG", "I;16")


@pytest.mark.parametrize("output", [[], ["-o", "-"]])
def test_a_pipe_gives_what_a_file_gives(shell, monkeypatch, output):
    save("in.tif", blurred(SMALL))
    received, sent = io.BytesIO(Path("in.tif").read_bytes()), io.TextIOWrapper(io.BytesIO())
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdin", io.TextIOWrapper(received))
        patch.setattr(sys, "stdout", sent)
        assert app.run(["restore", "-", *QUICK.split(), *output]) == 0
    assert (files_in("."), pipes.spool().exists()) == (["in.tif"], False)
    shell(f"restore in.tif {QUICK}")
    assert sent.buffer.getvalue() == Path("in_restored.tif").read_bytes()


def test_a_pipes_faults_are_sentences_about_the_pipe(shell, monkeypatch):
    for content, words in (b"", "is empty"), (b"text", "error: - is not a picture"):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        ran = shell("restore -")
        assert (ran.code, ran.out, words in ran.err) == (1, "", True)
    assert shell("restore a.png b.png -o -").code == shell("restore a.png -o - --json").code == 2


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--psf disk:3", "missed focus of 6 pixels, undone"),
        ("--psf motion:11,20 --amount 0.5", "movement of 11 pixels, undone in part"),
        ("--psf none --noise 0.02", "noise, smoothed"),
    ],
)
def test_the_summary_first_says_what_was_wrong(shell, flags, words):
    save("in.png", SMALL)
    assert shell(f"restore in.png --iterations 1 {flags}").out.splitlines()[1].strip() == words


def test_the_fraction_covers_the_search_and_the_solve(shell):
    save("in.png", blurred(SMALL))
    setup, work = restoring.prepare("restore", Outputs(), {"psf": ["shake"], "iterations": 3})
    [job], told = restoring.name_jobs("restore", ["in.png"], Outputs(), setup.request).jobs, []
    work(job, True, lambda stage, fraction: told.append(fraction))
    assert np.diff(np.maximum.accumulate([*told, 1])).max() < 0.3


def test_the_time_left_goes_from_the_expectation_to_what_is_seen(monkeypatch):
    monkeypatch.setattr(pace.time, "monotonic", lambda: 100.0)
    assert str(pace.Pace(75, started=100)) == "1:15"
    assert str(pace.Pace(2, done=0.9, started=10)) == "0:10"
