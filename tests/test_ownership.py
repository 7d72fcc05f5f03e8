"""Only our own, unchanged results are replaced, and none names the user's folders."""

import asyncio
import os
import shutil
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
import zarr
from scenes import LOPSIDED, SMALL, save
from zarr.core.sync import sync
from zarr.storage import LocalStore

from istadeblur.cli import paths
from istadeblur.files import ledger
from istadeblur.files.picture import Picture
from istadeblur.files.write import write_picture
from istadeblur.restoration import Restoration

QUICK = "--sigma 1 --lambda 0.001 --iterations 1"


@pytest.fixture(autouse=True)
def inputs(shell):
    save("a.png", SMALL)
    Path("y.csv").write_text("1\n2\n")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def edit_unseen(path):
    """Neither the size nor the time shows it."""
    status, content = path.stat(), path.read_bytes()
    path.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize(
    ("line", "name"),
    [
        (f"restore a.png {QUICK}", "a_restored.png"),
        (f"restore a.png {QUICK} -o 'out/{{name}}.tif'", "out/a.tif"),
        (f"restore a.png {QUICK} --csv out/", "out/a_restored.csv"),
        (f"restore a.png {QUICK} --save-psf out/", "out/a_psf.csv"),
        ("blur a.png --drop 0.1 --save-mask out/", "out/a_mask.png"),
        ("blur a.png -o a.zarr", "a.zarr/0/0/0"),
        ("lasso y.csv y.csv --lambda 0.1", "y_lasso.csv"),
    ],
)
def test_a_result_is_replaced_until_it_is_edited(shell, line, name):
    assert [shell(line).code, shell(line).code] == [0, 0]
    edit_unseen(Path(name))
    edited, ran = contents(), shell(line)
    assert (ran.code, "--overwrite" in ran.err, contents()) == (1, True, edited)
    assert [shell(f"{line} --overwrite").code, shell(line).code] == [0, 0]
    assert Path(name).read_bytes() != edited[Path(name)]


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("compare a.png --sigma 1", "a_compare.png"),
        ("lasso y.csv y.csv --path 3", "y_lasso.png"),
        ("upscale a.png --factor 2 --report ./", "a_upscaled.html"),
        ("inpaint a.png --mask a.png --plot ./", "a_inpainted_plot.png"),
    ],
)
def test_somebody_elses_file_stops_the_job_before_it_writes(shell, line, name):
    Path(name).write_text("mine")
    before, ran = contents(), shell(line)
    assert (ran.code, f"{name} is not known" in ran.err, contents()) == (1, True, before)


def test_tables_added_to_our_store_stay_and_finders_note_does_not_count(shell):
    shell("blur a.png -o a.zarr")
    Path("a.zarr/.DS_Store").touch()
    assert shell("blur a.png -o a.zarr").code == 0
    zarr.open_group("a.zarr", mode="a").create_group("tables")
    assert (shell("blur a.png -o a.zarr").code, Path("a.zarr/tables").exists()) == (1, True)


def test_overwrite_spares_an_input_and_a_folder(shell):
    Path("notes.zarr").mkdir()
    Path("notes.zarr/notes.txt").write_text("mine")
    np.savetxt("b.csv", LOPSIDED)
    before = contents()
    assert shell("blur a.png -o notes.zarr --overwrite").code == 1
    assert shell("blur a.png -o a.png --overwrite").code == 2
    assert shell("blur y.csv --psf beads:a.png -o a.png --overwrite").code != 0
    assert contents() == before
    assert shell("restore a.png --psf b.csv --iterations 1 -o b.png --overwrite").code == 0
    assert contents()[Path("b.csv")] == before[Path("b.csv")]


def test_results_are_ours_in_a_copied_folder_but_not_once_the_cache_is_cleared(shell):
    shell(f"restore a.png {QUICK} -o first/")
    shutil.copytree("first", "second", copy_function=shutil.copyfile)
    assert shell(f"restore a.png {QUICK} -o second/").code == 0
    ledger._ledger().unlink()
    assert shell(f"restore a.png {QUICK} -o second/").code == 1
    typed = shell(f"restore a.png {QUICK} --iterations 2 -o second/a_restored.png")
    assert (typed.code, len(Path("second/a_restored.csv").read_text().split())) == (0, 4)


def test_a_history_with_a_note_is_spared(shell):
    shell(f"restore a.png {QUICK}")
    with open("a_restored.csv", "a") as file:
        file.write("the best run so far\n")
    ran = shell(f"restore a.png {QUICK}")
    assert (ran.code, "No history" in ran.err) == (0, True)
    assert "best run" in Path("a_restored.csv").read_text()


def test_a_file_saved_during_the_solve_is_spared_then_and_later(shell, monkeypatch):
    solve = Restoration.solve
    with monkeypatch.context() as patch:
        patch.setattr(
            Restoration, "solve", lambda self: (Path("a_restored.png").touch(), solve(self))[1]
        )
        assert shell(f"restore a.png {QUICK}").code == 1
    assert (shell(f"restore a.png {QUICK}").code, os.path.getsize("a_restored.png")) == (1, 0)


def test_what_a_failed_job_wrote_is_still_ours(shell, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("istadeblur.cli.batch.write_history", None)
        assert (shell(f"restore a.png {QUICK}").code, Path("a_restored.png").exists()) == (1, True)
    assert shell(f"restore a.png {QUICK}").code == 0


@pytest.mark.parametrize("names", [("a.png", "A.png"), ("\u00e9.png", "e\u0301.png")])
def test_names_collide_where_the_disk_takes_them_for_one(shell, monkeypatch, names):
    for folder, name in zip("12", names, strict=True):
        os.mkdir(folder)
        save(f"{folder}/{name}", SMALL)
    assert paths._ignores_case(Path()) == Path("A.PNG").exists()
    monkeypatch.setattr(paths, "_ignores_case", lambda folder: True)
    ran = shell("blur 1 2 -o out/")
    assert (ran.code, "would both write" in ran.err) == (2, True)


def test_ctrl_c_leaves_no_part_of_a_store(monkeypatch):
    """The interrupt comes while zarr's own thread has a chunk to write."""
    before, put, main = sorted(os.listdir()), LocalStore.set, threading.get_ident()
    pending = []

    async def late(self, key, value):
        if key == "0/0/0":
            pending.append(asyncio.current_task())
            signal.pthread_kill(main, signal.SIGUSR1)
            await asyncio.sleep(0.2)
        await put(self, key, value)

    monkeypatch.setattr(LocalStore, "set", late)
    usual = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write_picture(Path("a.zarr"), Picture(np.ones((5, 7, 1), "u1"), ""))
    finally:
        signal.signal(signal.SIGUSR1, usual)
    sync(asyncio.wait(pending))
    assert sorted(os.listdir()) == before


@pytest.mark.parametrize("suffix", [".ome.tif", ".fits"])
def test_no_file_names_a_folder(shell, suffix):
    folder = Path("Jane Doe's").absolute()
    folder.mkdir()
    save(folder / "a.png", SMALL, dpi=(72, 72))
    save(folder / "mask.png", SMALL > 0.9)
    np.save(folder / "k.npy", LOPSIDED)
    files = {"psf": "k.npy", "mask": "mask.png", "reference": "a.png", "output": f"out{suffix}"}
    files |= {"report": "r.html"} if suffix == ".fits" else {"plot": "p.svg", "save-psf": "k.fits"}
    words = " ".join(f'--{flag} "{folder}/./{name}"' for flag, name in files.items())
    assert shell(f'restore "{folder}/a.png" --lambda 0.001 --iterations 1 {words}').code == 0
    assert [path.name for path, held in contents().items() if b"Jane" in held] == []
    assert b"restore a.png --psf k.npy" in (folder / f"out{suffix}").read_bytes()


def test_an_original_is_not_taken_for_the_copy_that_has_its_name(shell):
    Path("card").mkdir()
    save("card/a.png", SMALL)
    for _ in range(2):
        ran = shell("restore card -o out/{name}.png --no-csv")
        assert (ran.code, "already sharp" in ran.out) == (0, True)
    assert Path("out/a.png").read_bytes() == Path("card/a.png").read_bytes()
    assert "--overwrite" in shell("restore out/a.png --sigma 1 -o card/{name}.png").err
