"""OME-Zarr in and out. A store is a folder that counts as one file."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from vendors import write_nd2

from istadeblur.errors import InputError
from istadeblur.files.microscopy import zarr_read, zarr_write
from istadeblur.files.picture import Picture
from istadeblur.files.read import read_picture
from istadeblur.files.write import write_picture

COUNTS = np.random.default_rng(0).integers(1, 4096, (1, 2, 5, 21, 27), np.uint16)
AXES = [{"name": "t", "type": "time", "unit": "minute"}, {"name": "c", "type": "channel"}]
AXES += [{"name": name, "type": "space", "unit": "nanometer"} for name in "zyx"]
SCALE = [2, 1, 300, 110, 100]
OMERO = {"channels": [{"label": "dye 0", "color": "00FF00"}, {"label": "dye 1"}]}


def store(path, version=2, counts=COUNTS):
    group = zarr.open_group(path, mode="w", zarr_format=version)
    group.create_array("full", data=counts, chunks=(1, 1, 3, 16, 16))
    level = {"path": "full", "coordinateTransformations": [{"type": "scale", "scale": SCALE}]}
    own = {"multiscales": [{"axes": AXES, "datasets": [level]}], "omero": OMERO}
    group.attrs.update({"ome": own | {"version": "0.5"}} if version == 3 else own)
    group.attrs["lab"] = "ours"
    return group


def levels(group):
    datasets = group.attrs.get("ome", group.attrs)["multiscales"][0]["datasets"]
    return [(group[each["path"]][:], each["coordinateTransformations"]) for each in datasets]


@pytest.mark.parametrize("version", [2, 3])
def test_it_is_read_by_blocks_and_written_in_its_own_layout(tmp_path, monkeypatch, version):
    monkeypatch.setattr(zarr_read, "BLOCK_BYTES", 4000)
    monkeypatch.setattr(zarr_write, "BLOCK", 16)
    store(tmp_path / "a.zarr", version)
    picture = read_picture(tmp_path / "a.zarr", memory=0)
    assert (picture.axes, picture.voxel_size) == ("CZ", pytest.approx((0.3, 0.11, 0.1)))
    write_picture(tmp_path / "b.zarr", picture)
    written = zarr.open_group(tmp_path / "b.zarr", mode="r")
    (full, moves), (half, half_moves) = levels(written)
    assert (written.metadata.zarr_format, written.attrs["lab"]) == (version, "ours")
    assert written.attrs.get("ome", written.attrs)["omero"] == OMERO
    assert (np.array_equal(full, COUNTS), moves) == (True, [{"type": "scale", "scale": SCALE}])
    assert half[0, 1, 4, 9, 12] == np.rint(COUNTS[0, 1, 4, 18:20, 24:26].mean())
    assert [half_moves[0]["scale"][3:], half_moves[1]["translation"][3:]] == [[220, 200], [55, 50]]


def test_it_gives_what_the_same_tiff_gives_and_a_crop_stays_in_place(shell):
    store("a.ome.zarr")
    tifffile.imwrite("twin.ome.tif", COUNTS[0], metadata={"axes": "CZYX"})
    flags = "--sigma 1 --lambda 0.001 --iterations 2 --crop 4,2,17,15"
    assert shell(f"restore a.ome.zarr/ twin.ome.tif {flags}").code == 0
    [(result, moves)] = levels(zarr.open_group("a_crop_restored.ome.zarr", mode="r"))
    assert np.array_equal(result[0], tifffile.imread("twin_crop_restored.ome.tif"))
    assert moves[1]["translation"] == [0, 0, 0, 220, 400]
    assert shell("blur a.ome.zarr --psf none -o a.ome.tif").code == 0
    assert 'Name="dye 1"' in read_picture(Path("a.ome.tif")).metadata.ome


@pytest.mark.parametrize("order", ["ctzyx", "tzyxc", "tcxyz"])
def test_axes_in_any_order_are_read_by_name_and_written_in_order(tmp_path, order):
    moved = ["tczyx".index(name) for name in order]
    group = store(tmp_path / "a.zarr", counts=COUNTS.transpose(moved))
    scale = {"type": "scale", "scale": [SCALE[n] for n in moved]}
    level = {"path": "full", "coordinateTransformations": [scale]}
    group.attrs["multiscales"] = [{"axes": [AXES[n] for n in moved], "datasets": [level]}]
    write_picture(tmp_path / "b.zarr", read_picture(tmp_path / "a.zarr"))
    [(result, moves)] = levels(written := zarr.open_group(tmp_path / "b.zarr", mode="r"))
    assert np.array_equal(result, COUNTS)
    assert (written.attrs["multiscales"][0]["axes"], moves[0]["scale"]) == (AXES, SCALE)


def test_version_0_6_keeps_its_coordinate_systems_and_a_later_one_is_refused(tmp_path):
    group, ends = store(tmp_path / "a.zarr", 3), {"output": {"name": "stage"}}
    scale = {"type": "scale", "scale": SCALE}
    onward = {"type": "scale", "scale": [7] * 5, "input": ends["output"], "output": {"name": "far"}}
    level = scale | ends | {"input": {"path": "full"}}
    multiscale = {
        "coordinateSystems": [{"name": "far", "axes": AXES[::-1]}, {"name": "stage", "axes": AXES}],
        "coordinateTransformations": [onward],
        "datasets": [{"path": "full", "coordinateTransformations": [level]}],
    }
    group.attrs["ome"] = {"version": "0.6", "multiscales": [multiscale]}
    picture = read_picture(tmp_path / "a.zarr")
    assert picture.voxel_size == pytest.approx((0.3, 0.11, 0.1))
    write_picture(tmp_path / "b.zarr", picture.resampled(origin=(2, 0)))
    steps = [scale, {"type": "translation", "translation": [0, 0, 0, 220, 0]}]
    level = {"type": "sequence", "transformations": steps, "input": {"path": "0"}} | ends
    multiscale |= {"datasets": [{"path": "0", "coordinateTransformations": [level]}]}
    written = zarr.open_group(tmp_path / "b.zarr", mode="r").attrs["ome"]
    assert written == {"version": "0.6", "multiscales": [multiscale | {"type": "local_mean"}]}
    group.attrs["ome"] = {"version": "1.0", "multiscales": [multiscale]}
    with pytest.raises(InputError, match=r"version 1\.0"):
        read_picture(tmp_path / "a.zarr")


def test_a_vendors_positions_and_optics_go_through_it(tmp_path):
    counts = np.stack([COUNTS[0], COUNTS[0] + 1]).swapaxes(1, 2)[:, :2]
    write_nd2(tmp_path / "a.nd2", counts)
    before = read_picture(tmp_path / "a.nd2")
    write_picture(tmp_path / "a.ome.zarr", before)
    [(second, moves)] = levels(zarr.open_group(tmp_path / "a.ome.zarr/1", mode="r"))
    assert np.array_equal(second, counts[1].swapaxes(0, 1))
    assert moves[0]["scale"] == [1, 0.5, 0.2, 0.2]
    after = read_picture(tmp_path / "a.ome.zarr")
    assert (after.axes, after.optics, after.voxel_size) == ("PCZ", before.optics, before.voxel_size)


def test_a_folder_of_stores_runs_again_and_resumes(shell):
    store("in/a.zarr", counts=COUNTS[:, :, :1]).create_group("labels")
    for more, status in [("", "ok"), ("", "ok"), ("--skip-existing", "skipped")]:
        (record,) = shell(f"blur in --sigma 1 --json {more}").records
        assert (record["status"], record["output"]) == (status, "in/a_blurred.ome.zarr")
        assert more or "group 'labels'" in record["warnings"][0]
    assert sorted(path.name for path in Path("in").iterdir()) == ["a.zarr", "a_blurred.ome.zarr"]


@pytest.mark.parametrize(
    "line",
    [
        "blur plate.zarr/0 -o plate.zarr",
        "blur plate.zarr/0 -o plate.zarr/0/full/b.zarr",
        "blur plate.zarr/0 -o notes.zarr",
        "blur plate.zarr/0 -o drawn.zarr/",
    ],
)
def test_no_folder_is_lost(shell, line):
    zarr.open_group("plate.zarr", mode="w", zarr_format=2)
    store("plate.zarr/0", counts=COUNTS[:, :, :1])
    store("plate.zarr/1", counts=COUNTS[:, :1, :1])
    zarr.open_group("drawn.zarr", mode="w").create_group("labels")
    Path("notes.zarr").mkdir()
    Path("notes.zarr/notes.txt").write_text("mine")
    before = sorted(Path().rglob("*"))
    ran = shell(line)
    assert (ran.code > 0, "internal" in ran.err, sorted(Path().rglob("*"))) == (True, False, before)


def test_a_failed_write_leaves_the_old_store(tmp_path, monkeypatch):
    write_picture(tmp_path / "a.zarr", Picture(COUNTS[0, 0, 0, ..., None], ""))
    monkeypatch.setattr(zarr_write, "_describe_levels", None)
    with pytest.raises(InputError, match="cannot encode"):
        write_picture(tmp_path / "a.zarr", Picture(COUNTS[0, 0, 1, ..., None], ""))
    assert np.array_equal(read_picture(tmp_path / "a.zarr").pixels[..., 0], COUNTS[0, 0, 0])
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]
