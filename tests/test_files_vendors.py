"""ND2, CZI and LIF: every plane in its place, and what the microscope knew in the OME result."""

import re
from pathlib import Path

import numpy as np
import ome_types
import pytest
import tifffile
from vendors import write_czi, write_lif, write_nd2

from istadeblur.errors import InputError
from istadeblur.files import faults
from istadeblur.files.disk import DiskArray
from istadeblur.files.picture import ChannelOptics
from istadeblur.files.read import read_header, read_picture
from istadeblur.files.write import write_picture

COUNTS = np.random.default_rng(0).integers(1, 4096, (2, 3, 2, 11, 13), np.uint16)
ZEISS = """<ImageDocument><Metadata><Information><Image>
<ObjectiveSettings><ObjectiveRef Id="Objective:2"/></ObjectiveSettings><Dimensions><Channels>
<Channel Name="dye 0"><EmissionWavelength>520</EmissionWavelength>
<AcquisitionMode>WideField</AcquisitionMode></Channel>
<Channel Name="dye 1"><EmissionWavelength>610</EmissionWavelength>
<AcquisitionMode>WideField</AcquisitionMode></Channel></Channels><S><Scenes>
<Scene Index="0" Name="well 0"/><Scene Index="1" Name="well 1">
<CenterPosition>100,7</CenterPosition></Scene></Scenes></S></Dimensions></Image>
<Instrument><Objectives><Objective Id="Objective:1"><LensNA>0.3</LensNA></Objective>
<Objective Id="Objective:2"><LensNA>1.2</LensNA>
<ImmersionRefractiveIndex>1.33</ImmersionRefractiveIndex></Objective></Objectives></Instrument>
</Information><Scaling><Items><Distance Id="X"><Value>2E-07</Value></Distance>
<Distance Id="Y"><Value>2E-07</Value></Distance><Distance Id="Z"><Value>5E-07</Value></Distance>
</Items></Scaling></Metadata></ImageDocument>"""
SCAN = """<ATLConfocalSettingDefinition><Spectro>
<MultiBand Channel="{0}" LeftWorld="{1}" RightWorld="{2}" DyeName="Leica/dye {0}"/></Spectro>
<DetectorList><Detector Channel="{0}" IsActive="1"/><Detector Channel="9" IsActive="0"/>
</DetectorList></ATLConfocalSettingDefinition>"""
LEICA = f"""<ATLConfocalSettingDefinition NumericalAperture="1.2" RefractionIndex="1.33"/>
<LDM_Block_Sequential><LDM_Block_Sequential_List>{SCAN.format(0, 500, 540)}
{SCAN.format(1, 590, 630)}</LDM_Block_Sequential_List></LDM_Block_Sequential>"""


def czi(path):
    tiles = [
        ({"X": 900 * p - 5, "Y": 40, "C": c, "Z": z, "S": p}, COUNTS[p, z, c], ("", "packed")[c])
        for p, z, c in np.ndindex(COUNTS.shape[:3])
    ]
    write_czi(path, tiles[::-1], ZEISS)


def lif(path):
    write_lif(path, [(f"well {p}", "ZCYX", COUNTS[p]) for p in range(2)], LEICA)


VENDORS = {
    "nd2": (lambda path: write_nd2(path, COUNTS), "widefield", (0.5, 0.2, 0.2)),
    "czi": (czi, "widefield", (0.5, 0.2, 0.2)),
    "lif": (lif, "confocal", (0.3, 0.1, 0.1)),
}


@pytest.mark.parametrize("memory", [None, 0])
@pytest.mark.parametrize("suffix", VENDORS)
def test_planes_optics_and_voxel_are_read_in_memory_or_on_disk(tmp_path, suffix, memory):
    write, kind, voxel = VENDORS[suffix]
    write(tmp_path / "misnamed.tif")
    picture = read_picture(tmp_path / "misnamed.tif", memory)
    assert (picture.axes, isinstance(picture.pixels, DiskArray)) == ("PZC", memory == 0)
    assert np.array_equal(picture.pixels[..., 0], COUNTS)
    assert picture.header == read_header(tmp_path / "misnamed.tif")
    assert picture.optics[:2] == (1.2, 1.33)
    assert [each[:2] for each in picture.optics.channels] == [(kind, 520), (kind, 610)]
    assert (picture.voxel_size, picture.nodata) == (pytest.approx(voxel), None)


@pytest.mark.parametrize("suffix", VENDORS)
def test_each_position_becomes_an_ome_image(shell, suffix):
    write, _, voxel = VENDORS[suffix]
    write(source := Path(f"a.{suffix}"))
    assert shell("blur . --psf none --json").records[0]["warnings"] == []
    with tifffile.TiffFile("a_blurred.ome.tif") as tiff:
        assert [series.axes for series in tiff.series] == ["ZCYX"] * 2
        assert np.array_equal([series.asarray() for series in tiff.series], COUNTS)
        images = ome_types.from_xml(tiff.ome_metadata).images
    assert [image.name for image in images] == ["well 0", "well 1"]
    assert [channel.name for channel in images[1].pixels.channels] == ["dye 0", "dye 1"]
    assert images[1].pixels.physical_size_z == pytest.approx(voxel[0])
    assert read_picture(Path("a_blurred.ome.tif")).optics == read_picture(source).optics


@pytest.mark.parametrize("suffix", VENDORS)
def test_one_that_is_cut_short_or_lacks_the_extra_gets_a_sentence(tmp_path, monkeypatch, suffix):
    path = tmp_path / f"a.{suffix}"
    VENDORS[suffix][0](path)
    path.write_bytes(path.read_bytes()[:-700])
    with pytest.raises(InputError, match="truncated"):
        read_picture(path)
    monkeypatch.setattr(faults, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install 'istadeblur\[microscopy\]'"):
        read_picture(path)


def test_each_czi_channel_has_its_own_light(tmp_path):
    scanned = "<AcquisitionMode>LaserScanningConfocalMicroscopy</AcquisitionMode>"
    channels = f"""<Channels><Channel>{scanned}<PinholeSizeAiry>2.5</PinholeSizeAiry>
    <ExcitationWavelength>488</ExcitationWavelength>
    <DetectionWavelength><Ranges>500-550</Ranges></DetectionWavelength></Channel>
    <Channel Name="T PMT-T2">{scanned}</Channel>
    <Channel><ContrastMethod>DIC</ContrastMethod></Channel></Channels>"""
    tiles = [({"X": 0, "Y": 0, "C": c}, COUNTS[0, c, 0], "") for c in range(3)]
    write_czi(tmp_path / "a.czi", tiles, re.sub("(?s)<Channels>.*</Channels>", channels, ZEISS))
    first, *others = read_picture(tmp_path / "a.czi").optics.channels
    assert (first, others) == (("confocal", 525, 488, 2.5), [ChannelOptics("transmitted")] * 2)


def test_a_czi_tells_of_airyscan_processing_and_so_does_its_copy(tmp_path):
    xml = ZEISS.replace("<Instrument>", "<Processing><Airyscan/></Processing><Instrument>")
    write_czi(tmp_path / "a.czi", [({"X": 0, "Y": 0}, COUNTS[0, 0, 0], "")], xml)
    write_picture(tmp_path / "a.ome.tif", read_picture(tmp_path / "a.czi"))
    assert read_picture(tmp_path / "a.ome.tif").deconvolved_by == "Airyscan processing"


def test_each_lif_channel_has_its_own_light(tmp_path):
    hardware = """<ATLConfocalSettingDefinition PinholeAiry="2"
    EmissionWavelengthForPinholeAiryCalculation="580">
    <MultiBand Channel="1" LeftWorld="500" RightWorld="540"/>
    <LaserLineSetting LaserLine="405" IntensityDev="1"/>
    <LaserLineSetting LaserLine="488" IntensityDev="1"/>
    <LaserLineSetting LaserLine="496" IntensityDev="0"/>
    <LaserLineSetting LaserLine="561" IntensityDev="1"/>
    <Detector Channel="1" IsActive="1"/><Detector Channel="100" IsActive="1" ScanType="TLD"/>
    </ATLConfocalSettingDefinition>"""
    write_lif(tmp_path / "a.lif", [("cell", "ZCYX", COUNTS[0])], hardware)
    first, second = read_picture(tmp_path / "a.lif").optics.channels
    assert first == ("confocal", 520, 488, pytest.approx(2 * 580 / 520, 1e-3))
    assert second.mode == "transmitted"


def test_a_nikon_pinhole_is_projected_into_the_specimen(tmp_path):
    write_nd2(tmp_path / "a.nd2", COUNTS)
    airy_disks = 60 * 1.22 * np.array([0.52, 0.61]) / 1.2
    pinholes = [each.pinhole for each in read_picture(tmp_path / "a.nd2").optics.channels]
    assert pinholes == pytest.approx(50 / airy_disks, 0.01)


def test_an_uncalibrated_nd2_has_no_pixel_size(tmp_path):
    write_nd2(tmp_path / "a.nd2", COUNTS, is_calibrated=False)
    assert read_picture(tmp_path / "a.nd2").metadata.pixel_size is None


def test_a_czi_mosaic_is_pasted_in_colour_without_its_pyramid(tmp_path):
    under, over = np.moveaxis(COUNTS[:, :, 0], 1, -1)
    tiles = []
    for time in range(3):
        tiles += [
            ({"X": 7, "Y": 2, "T": time, "M": 1}, over + time, "packed"),
            ({"X": -3, "Y": 0, "T": time, "M": 0}, under, ""),
            ({"X": -3, "Y": 0, "T": time, "M": 2}, under[:6, :11], "smaller"),
        ]
    write_czi(tmp_path / "a.czi", tiles, ZEISS, seconds=[5, 6, 9])
    expected, picture = np.zeros((13, 23, 3)), read_picture(tmp_path / "a.czi")
    expected[:11, :13], expected[2:, 10:] = under, over + 2
    assert (picture.axes, picture.nodata) == ("T", 0)
    assert np.array_equal(picture.pixels[2], expected)
    assert 'TheT="2" DeltaT="4"' in picture.metadata.ome


def test_a_lif_gives_its_largest_image_first_in_any_layout(tmp_path):
    by_line = np.ascontiguousarray(COUNTS[0].swapaxes(1, 2))
    images = [("preview", "YX", COUNTS[0, 0, 0]), ("film", "TYCX", by_line)]
    write_lif(tmp_path / "a.lif", images, SCAN.format(0, 500, 540))
    picture = read_picture(tmp_path / "a.lif")
    assert (picture.axes, picture.optics.channels) == ("TC", (ChannelOptics("confocal"),) * 2)
    assert np.array_equal(picture.pixels[..., 0], COUNTS[0])
    assert 'TimeIncrement="2.5"' in picture.metadata.ome
    assert [other.metadata.series for other in picture.others] == [{0: "preview"}]


def test_a_lifs_images_of_one_name_are_all_there(tmp_path):
    write_lif(tmp_path / "a.lif", [("cell", "ZCYX", counts) for counts in COUNTS], LEICA)
    assert np.array_equal(read_picture(tmp_path / "a.lif").pixels[..., 0], COUNTS)


def test_a_lifs_sweep_is_a_channel_for_each_wavelength(tmp_path):
    write_lif(tmp_path / "a.lif", [("sweep", "λZYX", COUNTS[0])], SCAN.format(0, 500, 540))
    picture = read_picture(tmp_path / "a.lif")
    assert (picture.axes, np.array_equal(picture.pixels[..., 0], COUNTS[0])) == ("CZ", True)
    assert [each.emission for each in picture.optics.channels] == [500, 520, 540]


def test_a_czi_channel_with_finer_pixels_is_a_series_of_its_own(tmp_path):
    coarse, fine = COUNTS[0, 0, 0], COUNTS[0, 0, 1].repeat(2, 0).repeat(2, 1)
    tiles = [({"X": 0, "Y": 0, "C": 0}, coarse, ""), ({"X": 0, "Y": 0, "C": 1}, fine, "finer")]
    write_czi(tmp_path / "a.czi", tiles, ZEISS)
    write_picture(tmp_path / "a.ome.tif", read_picture(tmp_path / "a.czi"))
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as tiff:
        assert [each.asarray().tolist() for each in tiff.series] == [coarse.tolist(), fine.tolist()]
        images = ome_types.from_xml(tiff.ome_metadata).images
    stated = [(each.pixels.channels[0].name, each.pixels.physical_size_x) for each in images]
    assert stated == [("dye 0", 0.2), ("dye 1", 0.1)]


def test_an_interrupted_nd2_ends_with_its_last_frame(tmp_path):
    write_nd2(tmp_path / "a.nd2", COUNTS, frames=range(5))
    picture = read_picture(tmp_path / "a.nd2")
    assert "lacks 1 of its 6 frames" in picture.warnings[0]
    write_picture(tmp_path / "a.ome.tif", picture)
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as tiff:
        assert np.array_equal(tiff.series[0].asarray(), COUNTS[0])
        assert np.array_equal(tiff.series[1].asarray(), COUNTS[1, :2])
        assert len(ome_types.from_xml(tiff.ome_metadata).images[1].pixels.planes) == 4


@pytest.mark.parametrize("darkest", [0, 1])
def test_a_frame_that_is_missing_does_not_darken_its_neighbours(shell, darkest):
    counts = np.full((1, 5, 1, 11, 13), 1000, np.uint16)
    counts[0, 0, 0, 0, 0] = darkest
    write_nd2(Path("a.nd2"), counts, frames=[0, 1, 3, 4])
    assert not shell("restore a.nd2 --psf gaussian:1,1,1 --lambda 1e-4").code
    result = tifffile.imread("a_restored.ome.tif")[:, 6:, 7:]
    assert result.mean((1, 2)) == pytest.approx([1000, 1000, 0, 1000, 1000], rel=0.02)
