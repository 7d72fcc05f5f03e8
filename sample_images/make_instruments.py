"""Simulate a microscope's stack and a star field: python sample_images/make_instruments.py"""

from pathlib import Path

import numpy as np
import tifffile
from astropy.io import fits
from scipy import ndimage, signal

import istadeblur
from istadeblur.imaging.objective import Objective

HERE = Path(__file__).parent
DESCRIPTION = """<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="1.3" Immersion="Oil"/>
</Instrument>
<Image ID="Image:0"><InstrumentRef ID="Instrument:0"/><ObjectiveSettings ID="Objective:0"/>
<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="128" SizeY="96" SizeZ="17"
SizeC="1" SizeT="1" PhysicalSizeX="0.1" PhysicalSizeY="0.1" PhysicalSizeZ="0.3">
<Channel ID="Channel:0:0" AcquisitionMode="WideField" EmissionWavelength="520"/><TiffData/>
</Pixels></Image></OME>"""


def save_cell(rng: np.random.Generator) -> None:
    """A nuclear envelope, with filaments and vesicles around it."""
    shape = np.array([17, 96, 128])
    z, y, x = np.indices(shape)
    radius = np.sqrt(((z - 8) / 6) ** 2 + ((y - 46) / 24) ** 2 + ((x - 50) / 31) ** 2)
    dye, along = 0.25 * (abs(radius - 1) < 0.05), np.linspace(-90, 90, 700)[:, None]
    for _ in range(24):
        way, bend = rng.normal(size=(2, 3)) * [0.05, 1, 1]
        path = rng.uniform(0.2, 0.8, 3) * shape + along * way / np.linalg.norm(way)
        places = np.round(path + bend * along**2 / 300).astype(int)
        np.add.at(dye, tuple(places[((places >= 0) & (places < shape)).all(1)].T), 0.25)
    dye[tuple(rng.integers(0, n, 90) for n in shape)] += 8
    dye = ndimage.gaussian_filter(dye * (radius > 0.94), (0.4, 0.7, 0.7))
    psf = Objective(1.3, 0.52, 1.515, 1.515).light((0.3, 0.1, 0.1), (16, 90, 90))
    light = signal.fftconvolve(dye, psf / psf[8:25].sum(), "same")
    counts = 100 + 2 * rng.poisson(2500 * light.clip(0)) + rng.normal(0, 3, shape)
    options = {"description": DESCRIPTION, "metadata": None, "compression": "zlib"}
    tifffile.imwrite(HERE / "cell.ome.tif", counts.round().astype("u2"), predictor=True, **options)


def save_stars(rng: np.random.Generator) -> None:
    """A cluster and a ring nebula, on a sloping sky."""
    y, x = np.indices((180, 240))
    ring = np.exp(-(((np.hypot((y - 115) * 1.2, x - 65) - 24) / 2.5) ** 2))
    light = istadeblur.blur(500 + 0.3 * x + 350 * ring, "moffat:3.6,3")
    places = np.vstack([rng.random((70, 2)) * y.shape, rng.normal((70, 165), 20, (90, 2))])
    for down, across in places:
        star = (1 + ((y - down) ** 2 + (x - across) ** 2) / 12.5) ** -3
        light += 80 * 10 ** (2 * rng.random() ** 2) * star
    fits.writeto(HERE / "stars.fits", rng.poisson(light).astype("u2"), overwrite=True)


if __name__ == "__main__":
    save_cell(np.random.default_rng(0))
    save_stars(np.random.default_rng(0))
