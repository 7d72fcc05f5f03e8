"""PSFs from the optics and from beads, and what a microscope's stack gets with no flags."""

import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scenes import ROOT
from scipy import fft, signal

from istadeblur.estimate.beads import measure_beads
from istadeblur.files.microscopy.ome_optics import read_optics
from istadeblur.files.picture import ChannelOptics, Optics
from istadeblur.files.read import read_picture
from istadeblur.files.tables.psf_file import read_psfs
from istadeblur.imaging.objective import Objective

VOXEL = 0.4, 0.11, 0.11
XML = """<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="0.3" Immersion="Air"/>
<Objective ID="Objective:1" LensNA="1.2" Immersion="Water"/></Instrument>
<Image ID="Image:0"><ObjectiveSettings ID="Objective:1"/>
<Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint16" SizeX="7" SizeY="5" SizeC="2"
SizeZ="1" SizeT="1"><Channel ID="Channel:0:0" AcquisitionMode="BrightField"/>
<Channel ID="Channel:0:1" AcquisitionMode="SpinningDiskConfocal" EmissionWavelength="520"/>
<TiffData/></Pixels></Image></OME>"""


def test_an_ome_file_names_the_objective_that_was_used(tmp_path):
    path = tmp_path / "in.ome.tif"
    tifffile.imwrite(path, np.ones((2, 5, 7), "u2"), description=XML, metadata=None)
    channels = ChannelOptics("transmitted"), ChannelOptics("confocal", 520)
    assert read_picture(path).optics == Optics(1.2, 1.333, channels)


def test_what_a_converter_left_unsaid_follows_from_the_rest():
    parts = """<Detector ID="Detector:0" Type="PMT"/>
    <Filter ID="Filter:0"><TransmittanceRange CutIn="500" CutOut="550"/></Filter></Instrument>"""
    channels = """<Channel PinholeSize="95"/><Channel><DetectorSettings ID="Detector:0"/>
    <LightPath><EmissionFilterRef ID="Filter:0"/></LightPath></Channel><Channel/><TiffData/>"""
    xml = re.sub("(?s)<Channel.*<TiffData/>", channels, XML.replace("</Instrument>", parts))
    xml = xml.replace('"1.2" Immersion="Water"', '"1.4"').replace(
        '1"/>', '1" RefractiveIndex="1"/>'
    )
    expected = ChannelOptics("confocal"), ChannelOptics("confocal", 525), ChannelOptics()
    assert read_optics(xml) == Optics(1.4, 1.515, expected)


def by_fourier(lens, places, wavelength=None):
    """Plane waves summed over the pupil, on pixels of 0.02 µm."""
    wavelength, frequencies = wavelength or lens.wavelength, fft.fftfreq(384, 0.02)
    across = np.hypot(frequencies[:, None], frequencies) * wavelength
    along, in_sample = (
        np.sqrt(np.clip(n**2 - across**2, 1e-9, None)) for n in (lens.immersion, lens.sample_index)
    )
    edge = np.clip((lens.aperture - across) / across[0, 1] + 0.5, 0, 1)
    paths = lens.depth * in_sample - np.reshape(places, (-1, 1, 1)) * along
    waves = edge / np.sqrt(along) * np.exp(2j * np.pi * paths / wavelength)
    return abs(fft.fftshift(fft.fft2(waves), (1, 2))) ** 2


def likeness(a, b):
    """Of their common middle."""
    half = np.minimum(a.shape, b.shape) // 2 - 1 + np.minimum(a.shape, b.shape) % 2
    a, b = (
        p[*(slice(n // 2 - h, n // 2 + h + 1) for n, h in zip(p.shape, half, strict=True))]
        for p in (a, b)
    )
    return np.vdot(a, b) / np.linalg.norm(a) / np.linalg.norm(b)


def test_a_mismatched_widefield_psf_is_a_sum_of_plane_waves():
    lens = Objective(1.2, 0.52, 1.515, 1.36, depth=9)
    weights = lens.weights((0.3, 0.02, 0.02), planes=5)
    places = np.arange(9, 12, 0.1)
    focus = places[by_fourier(lens, places)[:, 192, 192].argmax()]
    expected = by_fourier(lens, focus + 0.3 * np.arange(-4, 5))
    assert likeness(weights, expected) > 0.995 > 0.99 > likeness(weights, expected[::-1])


@pytest.mark.parametrize("laser", [None, 0.405])
def test_a_confocal_psf_is_the_laser_times_what_passes_the_pinhole(laser):
    lens = Objective(1.2, 0.52, 1.333, 1.333, pinhole=1, excitation=laser)
    places = 0.2 * np.arange(-3, 4)
    hole = np.hypot(*np.ogrid[-20:21, -20:21]) * 0.02 < 0.61 * 0.52 / 1.2
    passed = signal.fftconvolve(by_fourier(lens, places), hole[None], "same")
    expected = passed * by_fourier(lens, places, laser or 0.93 * 0.52)
    assert likeness(lens.weights((0.2, 0.02, 0.02), planes=4), expected) > 0.999


def write(path, counts, axes="ZYX", voxel=VOXEL, **tags):
    tags |= {f"PhysicalSize{axis}": size for axis, size in zip("ZYX", voxel, strict=True)}
    tifffile.imwrite(
        path, counts.astype("u2"), photometric="minisblack", metadata={"axes": axes} | tags
    )


def bead(z, y, x):
    """A cone of light that leans, and is wider on one side of its focus."""
    width = 1.3 * np.sqrt(1 + (z / np.where(z > 0, 1.5, 2.2)) ** 2)
    return np.exp(-((x - 0.15 * z) ** 2 + (y / 1.2) ** 2) / (2 * width**2)) / width**2


def test_beads_are_sorted_out_and_averaged(tmp_path, rng):
    z, y, x = np.ogrid[:21, :121, :163]
    single = [(10.3, 30.4, 25.1), (9.6, 28.8, 80.5), (10.1, 90.2, 24.7), (10.5, 91.5, 81.3)]
    clump = [(10, 30, 135), (10, 32, 138)]
    light = sum(4000 * bead(z - w, y - v, x - u) for w, v, u in single + clump)
    light += 3e4 * bead(z - 10, y - 90, x - 136)
    write(tmp_path / "beads.ome.tif", np.minimum(rng.poisson(light + 15) + 200, 4095))
    [psf], _ = measure_beads(str(tmp_path / "beads.ome.tif"), 2**30)
    assert "from 4 beads" in psf.description
    assert "µm wide (z, y, x)" in psf.description
    z, y, x = np.ogrid[*(slice(-(n // 2), n // 2 + 1) for n in psf.weights.shape)]
    truths = [bead(z - shift, y, x) for shift in np.linspace(-0.5, 0.5, 11)]
    truth = max(truths, key=lambda each: likeness(psf.weights, each))
    assert likeness(psf.weights, truth) > 0.997
    assert psf.weights.max() == pytest.approx(truth.max() / truth.sum(), rel=0.1)  # so no offset


@pytest.fixture
def stack(shell, rng):
    """Two channels that state their optics; the second is of transmitted light."""
    truth = np.zeros((9, 45, 51))
    truth[4, 20, 10:40], truth[2, 33, 25] = 3e4, 2e5
    psf = Objective(1.2, 0.52, 1.333, 1.333).light(VOXEL, (8, 44, 50))
    psf /= psf[4:13, 22:67, 25:76].sum()
    counts = 2 * rng.poisson(signal.fftconvolve(truth, psf, "same").clip(0)) + 300
    counts = np.stack([counts + rng.normal(0, 3, truth.shape), rng.poisson(900, truth.shape)], 1)
    xml = XML.replace('SizeX="7" SizeY="5"', 'SizeX="51" SizeY="45"').replace(
        'SizeZ="1"', 'SizeZ="9"'
    )
    xml = xml.replace('"BrightField"', '"WideField" EmissionWavelength="520"')
    xml = xml.replace('"SpinningDiskConfocal" EmissionWavelength="520"', '"BrightField"')
    sizes = " ".join(
        f'PhysicalSize{axis}="{size}"' for axis, size in zip("ZYX", VOXEL, strict=True)
    )
    xml = xml.replace("SizeT=", f"{sizes} SizeT=")
    tifffile.imwrite(
        "in.ome.tif",
        counts.round().astype("u2"),
        description=xml,
        metadata=None,
        photometric="minisblack",
    )
    return 2 * truth


def test_no_flags_takes_the_files_optics_and_its_photons(shell, stack):
    [record] = shell("restore in.ome.tif --depth float32 --json").records
    assert [each["psf"] for each in record["channels"]] == ["widefield", "none"]
    given, result = tifffile.imread("in.ome.tif"), tifffile.imread("in_restored.ome.tif")
    assert np.array_equal(result[:, 1], given[:, 1])
    assert result[:, 0].min() >= 298
    assert np.sum(result[1:4, 0, 30:37, 22:29] - 300) == pytest.approx(stack[2, 33, 25], rel=0.1)
    assert result[6, 0].mean() - 300 < 0.1 * (given[6, 0].mean() - 300)  # the haze
    assert "istadeblur restore in.ome.tif --depth float32" in tifffile.tiffcomment(
        "in_restored.ome.tif"
    )


def describe_second(attributes):
    xml = tifffile.tiffcomment("in.ome.tif").replace('AcquisitionMode="BrightField"', attributes)
    xml = xml.replace('LensNA="1.2"', 'LensNA="1.2" NominalMagnification="60"')
    tifffile.tiffcomment("in.ome.tif", xml)


def test_each_channel_has_its_own_mode_laser_and_pinhole(shell, stack):
    describe_second(
        'AcquisitionMode="SpinningDiskConfocal" EmissionWavelength="600" '
        'ExcitationWavelength="405" PinholeSize="73.2"'
    )
    shell("blur in.ome.tif --psf auto --immersion 1.333 --save-psf psf.tif")
    psfs = read_psfs(Path("psf.tif"))[0]
    lenses = Objective(1.2, 0.52, 1.333, 1.333), Objective(1.2, 0.6, 1.333, 1.333, 0, 2, 0.405)
    for psf, lens in zip(psfs, lenses, strict=True):
        assert psf.max() == pytest.approx(lens.weights(VOXEL, 9).max(), 1e-4)


@pytest.mark.parametrize(
    ("second", "flags", "copied"),
    [
        ('ContrastMethod="DIC" EmissionWavelength="550"', "--iterations 3", [False, True]),
        ('IlluminationType="Transmitted"', "--sigma 1 --bounds 0,0.01", [False, True]),
        ('Name="Brightfield"', "--sigma 1 --channels 1", [True, False]),
        ('Name="Brightfield"', "--sigma 1 --lambda 1e-4", [False, False]),
    ],
)
def test_which_channels_are_copied_through(shell, stack, second, flags, copied):
    describe_second(second)
    said = shell(f"restore in.ome.tif {flags}").out
    given, result = tifffile.imread("in.ome.tif"), tifffile.imread("in_restored.ome.tif")
    assert (given == result).all((0, 2, 3)).tolist() == copied
    why = "not in --channels" if "--channels" in flags else "not fluorescence"
    assert (f"{why}, so left as it is" in said) == any(copied)


def test_light_that_a_given_depth_cannot_hold_is_told_for_each_frame(shell, rng):
    y, x = np.ogrid[-15:16, -16:17]
    frames = np.array([3e3, 5e4, 3e3])[:, None, None] * np.exp(-(y**2 + x**2) / 8)
    write("in.ome.tif", rng.poisson(frames) + 100, "TYX")
    said = shell("restore in.ome.tif --sigma 2 --depth 16").err
    assert "past full scale in frame 2; --depth float32" in said


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--psf widefield --na 1.2", "give --wavelength and --immersion."),
        ("--na 1.4 --immersion 1.33 --wavelength 500", "higher index"),
        ("--na 1 --immersion 1.33 --wavelength 500,600", "2 values"),
        ("--na 1 --sigma 2", "--psf widefield"),
        ("--na 1 --immersion 1.33 --wavelength 500 --excitation 800", "one photon"),
        ("--sigma 1 --channels 0,1", "has 1 channel"),
        ("--wavelength 0.52", "nanometres"),
        ("--psf beads:absent.tif", "a file that exists"),
        ("--psf beads:in.ome.tif", "No single bead"),
    ],
)
def test_what_is_missing_or_wrong_is_named(shell, rng, flags, said):
    write("in.ome.tif", rng.poisson(100, (5, 21, 23)))
    ran = shell(f"restore in.ome.tif {flags}")
    assert ran.code
    assert said in " ".join(ran.err.split())


def test_coarse_voxels_draw_a_warning(shell, rng):
    write("in.ome.tif", rng.poisson(100, (5, 21, 23)), voxel=(3, 0.6, 0.6))
    ran = shell("restore in.ome.tif --psf confocal --na 1.2 --immersion 1.33 --wavelength 500")
    assert (ran.code, ran.err.count("too coarse")) == (0, 2)


@pytest.mark.parametrize("page", ["microscopes", "telescopes"])
def test_the_manuals_first_command_runs_without_a_warning(shell, page):
    Path("sample_images").symlink_to(ROOT / "sample_images")
    text = (ROOT / f"docs/{page}.md").read_text()
    command = re.search("^istadeblur (.*) --plot", text, re.MULTILINE)[1]
    [record] = shell(f"{command} --json").records
    assert (record["algorithm"], record["warnings"]) == ("emtv", [])
