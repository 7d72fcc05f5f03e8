"""Every position, well and page of a file is in the result, in its place and under its name."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import ome_types
import pytest
import tifffile
import zarr

from istadeblur.errors import InputError
from istadeblur.files.read import read_header, read_picture
from istadeblur.files.write import write_picture

WELLS = {"A1": 9, "B2": 9, "A2": 12, "B1": 9}  # in the order of recording, with their heights


def plane(level, height=9):
    return (1000 * level + np.arange(height * 11).reshape(height, 11)).astype(np.uint16)


def xml(body):
    return f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">{body}</OME>'


def image(key, name, data, height=9, channels=("dye",), depth=1):
    listed = "".join(f'<Channel ID="Channel:{key}:{c}" Name="{c}"/>' for c in channels)
    return (
        f'<Image ID="Image:{key}" Name="{name}"><InstrumentRef ID="Instrument:lost"/>'
        f'<Pixels ID="Pixels:{key}" Type="uint16" DimensionOrder="XYZCT" SizeX="11" '
        f'SizeY="{height}" SizeZ="{depth}" SizeC="{len(channels)}" SizeT="1">{listed}{data}'
        "</Pixels></Image>"
    )


def plate_xml(data):
    wells = "".join(
        f'<Well ID="Well:{well}" Row="{"AB".index(well[0])}" Column="{int(well[1]) - 1}">'
        f'<WellSample ID="WellSample:{n}" Index="{n}"><ImageRef ID="Image:{well}"/></WellSample>'
        "</Well>"
        for n, well in enumerate(WELLS)
    )
    runs = "".join(f'<WellSampleRef ID="WellSample:{n}"/>' for n in range(len(WELLS)))
    images = [
        image(well, f"in {well}", data.format(n), WELLS[well]) for n, well in enumerate(WELLS)
    ]
    run = f'<PlateAcquisition ID="PlateAcquisition:0">{runs}</PlateAcquisition>'
    return xml(f'<Plate ID="Plate:0">{wells}{run}</Plate>{"".join(images)}')


def write_pages(path, planes, description=None):
    with tifffile.TiffWriter(path, ome=False) as tiff:
        for number, each in enumerate(planes):
            tiff.write(each, description=None if number else description, metadata=None)


def tiff_plate(folder):
    planes = [plane(n, height) for n, height in enumerate(WELLS.values())]
    write_pages(folder / "a.ome.tif", planes, plate_xml('<TiffData IFD="{}"/>'))
    return folder / "a.ome.tif"


def zarr_plate(folder, has_list=False):
    root = zarr.open_group(folder / "a.ome.zarr", mode="w", zarr_format=2)
    names = {"rows": "AB", "columns": "12"}
    root.attrs["plate"] = {key: [{"name": name} for name in names[key]] for key in names}
    for n, (well, height) in enumerate(WELLS.items()):
        root.require_group("/".join(well)).attrs["well"] = {"images": [{"path": "0"}]}
        field = root.require_group("/".join(well + "0"))
        field.attrs["multiscales"] = [{"axes": [*"yx"], "datasets": [{"path": "0"}]}]
        field.create_array("0", data=plane(n, height))
    listed = {"series": ["/".join(well + "0") for well in WELLS]}
    root.create_group("OME").attrs.update(listed if has_list else {})
    (folder / "a.ome.zarr/OME/METADATA.ome.xml").write_text(plate_xml("<MetadataOnly/>"))
    return folder / "a.ome.zarr"


def wells_of(path):
    """Each image's name, well and level. All references must lead somewhere."""
    with tifffile.TiffFile(path) as tiff:
        levels = [int(each.asarray().mean() // 1000) for each in tiff.series]
        text = tiff.ome_metadata
    elements = list(ElementTree.fromstring(text).iter())
    known = [each.get("ID") for each in elements if not each.tag.endswith("Ref") and each.get("ID")]
    assert {each.get("ID") for each in elements if each.tag.endswith("Ref")} <= set(known)
    assert len(known) == len(set(known))
    model = ome_types.from_xml(text)
    wells = {
        sample.image_ref.id: f"{'AB'[well.row]}{well.column + 1}"
        for well in model.plates[0].wells
        for sample in well.well_samples
    }
    return [(each.name, wells[each.id], n) for each, n in zip(model.images, levels, strict=True)]


@pytest.mark.parametrize("write", [tiff_plate, zarr_plate, lambda at: zarr_plate(at, True)])
def test_wells_keep_their_names_and_order_through_both_formats(tmp_path, write):
    picture = read_picture(source := write(tmp_path), memory=0)
    assert [list(part.metadata.series) for part in picture.parts] in (
        [[0, 1, 3], [2]],
        [[2], [0, 1, 3]],
    )
    assert picture.header == read_header(source)
    write_picture(tmp_path / "b.ome.zarr", picture)
    write_picture(tmp_path / "b.ome.tif", read_picture(tmp_path / "b.ome.zarr"))
    assert wells_of(tmp_path / "b.ome.tif") == [(f"in {w}", w, n) for n, w in enumerate(WELLS)]
    if source.is_dir():
        assert np.array_equal(zarr.open(tmp_path / "b.ome.zarr/B/1/0/0"), plane(3))


@pytest.mark.parametrize("write", [tiff_plate, zarr_plate])
def test_one_series_is_chosen_by_its_number_its_name_or_its_well(tmp_path, write):
    source = write(tmp_path)
    for number, asked in enumerate(("1", "in B2", "B2")):
        write_picture(store := tmp_path / f"{number}.zarr", read_picture(source, series=asked))
        write_picture(result := tmp_path / f"{number}.tif", read_picture(store))
        assert wells_of(result) == [("in B2", "B2", 1)]
    with pytest.raises(InputError, match="from 0 to 3, or a name: in A1, in B2"):
        read_picture(source, series="4")


def test_every_series_is_restored_as_it_would_be_alone(shell):
    source, flags = tiff_plate(Path()), "--psf motion:3,20 --lambda 1e-4"
    [record] = shell(f"restore {source} {flags} -o all.ome.tif --json").records
    assert (record["warnings"], len(wells_of("all.ome.tif"))) == ([], 4)
    assert not shell(f"restore {source} {flags} --series A2 -o one.ome.tif").code
    assert not shell(f"blur {source} --sigma 1 -o blurred.ome.tif").code
    assert np.array_equal(tifffile.imread("all.ome.tif", series=2), tifffile.imread("one.ome.tif"))
    for name in ("all", "blurred"):
        assert not np.array_equal(tifffile.imread(f"{name}.ome.tif", series=2), plane(2, 12))
    [record] = shell(f"restore {source} {flags} --crop 1,1,8,8 -o part.ome.tif --json").records
    assert "the others are left out" in record["warnings"][0]
    assert [well for _, well, _ in wells_of("part.ome.tif")] == ["A1", "B2", "B1"]


def test_a_series_that_the_flags_do_not_fit_is_copied_and_named(shell):
    with tifffile.TiffWriter("a.ome.tif") as tiff:
        tiff.write(np.array([plane(1), plane(2)]), metadata={"axes": "ZYX"})
        tiff.write(plane(3), metadata={"Name": "overview"})
    [record] = shell("restore a.ome.tif --psf gaussian:1,1,1 --iterations 2 --json").records
    assert "series 1 (overview) unchanged: A 3-D PSF" in record["warnings"][-1]
    assert np.array_equal(tifffile.imread("a_restored.ome.tif", series=1), plane(3))


@pytest.mark.parametrize(
    ("name", "note", "program"),
    [
        ("cell", "Deconvolved with Huygens Professional", "Huygens"),
        ("cell_cmle_ch00", "", "Huygens"),
        ("cell-Airyscan Processing-01", "", "Airyscan processing"),
        ("Series003_Lng", "", "Leica's Lightning or Thunder"),
        ("Airyscan raw", "sampled for deconvolution in Huygens; not yet deconvolved", ""),
    ],
)
def test_a_series_that_says_it_is_deconvolved_is_known_and_stands_apart(
    tmp_path, name, note, program
):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        tiff.write(plane(1), metadata={"Name": name, "Description": note})
        tiff.write(plane(2), metadata={"Name": "raw"})
    picture = read_picture(tmp_path / "a.ome.tif")
    assert (picture.deconvolved_by, len(picture.others)) == (program, bool(program))


def test_pages_of_several_sizes_stay_in_their_order(tmp_path):
    planes = [plane(n, height) for n, height in enumerate((9, 12, 9))]
    write_pages(tmp_path / "a.tif", planes)
    write_picture(tmp_path / "b.tif", read_picture(tmp_path / "a.tif"))
    with tifffile.TiffFile(tmp_path / "b.tif") as tiff:
        assert [page.asarray().tolist() for page in tiff.pages] == [p.tolist() for p in planes]


def stored_in(name, first, ifd=0, count=1):
    uuid = f'<UUID FileName="{name}">urn:uuid:{name}</UUID>'
    return f'<TiffData {first} IFD="{ifd}" PlaneCount="{count}">{uuid}</TiffData>'


@pytest.mark.parametrize("files", [("a.ome.tif", "b.ome.tif"), ("renamed.ome.tif",) * 2])
def test_micro_managers_positions_are_read_from_one_file_or_from_each(tmp_path, files):
    """Its description for ImageJ counts the planes of all files."""
    is_one = len(set(files)) == 1
    images = [
        image(n, f"Pos{n}", stored_in(name, "", 2 * n * is_one, 2), depth=2)
        for n, name in enumerate(files)
    ]
    planes = np.array([plane(n) for n in range(4)])
    imagej = (270, "s", 0, "ImageJ=1.51\nimages=8\nslices=2\nframes=4\nhyperstack=true\n", True)
    with tifffile.TiffWriter(tmp_path / "b.ome.tif", ome=False) as tiff:
        for each in planes if is_one else planes[2:]:
            tiff.write(each, description=xml("".join(images)), metadata=None, extratags=[imagej])
    picture = read_picture(tmp_path / "b.ome.tif")
    assert np.array_equal(picture.pixels.reshape(-1, 9, 11), planes if is_one else planes[2:])
    names = list(picture.metadata.series.values())
    assert (picture.axes, names) == (("PZ", ["Pos0", "Pos1"]) if is_one else ("Z", ["Pos1"]))
    assert bool(picture.warnings) != is_one


@pytest.mark.parametrize("memory", [None, 0])
def test_one_file_of_a_set_has_its_own_channel_and_a_gap_is_no_data(tmp_path, memory):
    data = stored_in("a.ome.tif", 'FirstC="0"', count=4) + stored_in("b.ome.tif", 'FirstC="1"')
    data += stored_in("b.ome.tif", 'FirstC="1" FirstZ="2"', 1)
    described = xml(image(0, "cell", data, channels=("blue", "red"), depth=4))
    Path(tmp_path / "set.companion.ome").write_text(described)
    pointer = xml('<BinaryOnly MetadataFile="set.companion.ome" UUID="urn:uuid:set"/>')
    write_pages(tmp_path / "b.ome.tif", [plane(0), plane(2)], pointer)
    picture = read_picture(tmp_path / "b.ome.tif", memory)
    assert (picture.axes, "red" in picture.metadata.ome) == ("Z", True)
    assert "blue" not in picture.metadata.ome
    assert picture.pixels[:, 0, 0, 0].tolist() == [0, None, 2000]
