"""Score `restore` with no flags: blind.py [FOLDER], on pairs NAME_blurred.* and NAME_sharp.*"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import ISTADEBLUR, SAMPLES, print_heading, print_row, psnr
from scipy import ndimage
from skimage import io, registration, util

RIM = 20  # pixels that are not scored, so that a shift has room


def aligned_psnr(image_path: Path, sharp_path: Path) -> float:
    """A PSF and its picture can shift against each other, so the best shift is scored."""
    image, sharp = (
        np.atleast_3d(util.img_as_float(io.imread(p))) for p in (image_path, sharp_path)
    )
    edges = [ndimage.gaussian_laplace(each.mean(-1), 1.5) for each in (sharp, image)]
    shift = registration.phase_cross_correlation(*edges, upsample_factor=8, normalization=None)[0]
    inner = np.s_[RIM:-RIM, RIM:-RIM]
    moved = ndimage.shift(image, (*shift, 0), mode="nearest")
    return max(psnr(each[inner], sharp[inner]) for each in (image, moved))


def main(folder: Path, scratch: Path) -> None:
    pairs = {
        blurred: sharp
        for blurred in sorted(folder.glob("*_blurred.*"))
        for sharp in folder.glob(f"{blurred.stem.removesuffix('_blurred')}_sharp.*")
    }
    if not pairs:
        sys.exit(f"{folder} holds no pair of NAME_blurred and NAME_sharp pictures.")
    command = [*ISTADEBLUR, "restore", *pairs, "-o", scratch / "{name}.tif", "--json", "--quiet"]
    lines = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()
    print_heading("Picture", "Found", "PSNR before", "PSNR after", "Seconds")
    rows = []
    for record in map(json.loads, lines):
        blurred = Path(record["input"])
        scores = [aligned_psnr(path, pairs[blurred]) for path in (blurred, record["output"])]
        rows.append([*scores, record["seconds"]])
        print_row(blurred.name, f"`{record['psf']}`", *(f"{each:.2f}" for each in rows[-1]))
    print_row("mean", "", *(f"{each:.2f}" for each in np.mean(rows, 0)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]) if sys.argv[1:] else SAMPLES, Path(scratch))
