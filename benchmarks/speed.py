"""Speed and memory, as ratios to peers in the same run. Run it on a quiet machine."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pylops
import pyproximal
import tifffile
from measure import (
    ISTADEBLUR,
    SAMPLES,
    mosaic,
    print_heading,
    print_row,
    psnr,
    quickest,
    under_widefield,
    whole_process,
)
from PIL import Image
from scipy import fft, ndimage
from skimage import data, restoration, transform

import istadeblur
from istadeblur import fourier, psf
from istadeblur.imaging.haze import middle

SIGMA, NOISE, LAM = 1.6, 0.01, 2e-5
PEER = [sys.executable, Path(__file__).with_name("richardson_lucy.py")]


def solvers() -> None:
    """The time to reach the J of PyProximal's 200th FISTA iteration, on the papers' problem."""
    sharp = transform.downscale_local_mean(data.camera() / 255, 2).astype(np.float32)
    problem = {"sigma": 4, "kernel_size": 9, "boundary": "zero"}
    y = istadeblur.blur(sharp, noise=1e-3, **problem)
    weights = psf.gaussian((4,), 9).weights.astype(np.float32)
    blur = pylops.signalprocessing.Convolve2D(y.shape, weights, offset=(4, 4), dtype="float32")
    misfit = pyproximal.L2(Op=blur, b=y.ravel())
    penalty = pyproximal.TV(y.shape, sigma=LAM, niter=10, rtol=0)
    started = time.perf_counter()
    x = pyproximal.optimization.primal.ProximalGradient(
        misfit, penalty, x0=blur.H @ y.ravel(), tau=1.0, niter=200, acceleration="fista"
    )
    peer = time.perf_counter() - started
    target = misfit(x) + LAM * istadeblur.norm_tv(x.reshape(y.shape))

    print_heading(f"To J = {target:.5f}, 256 x 256", "Iterations", "Seconds", "Times faster")
    print_row("PyProximal FISTA", 200, f"{peer:.2f}", 1)
    problem |= {"lam": LAM, "init": "adjoint", "tol": 0, "iterations": 400}
    for algorithm in ("fista", "twist", "auto"):
        runs = [istadeblur.restore(y, algorithm=algorithm, **problem).history for _ in range(3)]
        count = np.flatnonzero(runs[0].objective <= target)[0]
        seconds = min(run.runtime[count] for run in runs)
        print_row(f"`{algorithm}`", count, f"{seconds:.3f}", f"{peer / seconds:.0f}")


def iterations() -> None:
    """What one iteration costs, against what this machine needs to move and transform a tile."""
    tile = mosaic(480, 480) / np.float32(255)
    planes = np.ascontiguousarray(np.moveaxis(tile, -1, 0))
    spare = planes.copy()
    copy = quickest(lambda: np.copyto(spare, planes), 50)
    pair = quickest(lambda: fourier.irfft2(fourier.rfft2(planes), planes.shape[1:]), 20)
    print_heading("One iteration, one core", "ns a sample", "FFT round trips", "Memory copies")

    def show(name: str, seconds: float) -> None:
        cost = 1e9 * seconds / tile.size
        print_row(name, f"{cost:.2f}", f"{seconds / pair:.2f}", f"{seconds / copy:.0f}")

    show("memory copy", copy)
    show("FFT and back", pair)
    show("the same in SciPy", quickest(lambda: fft.irfft2(fft.rfft2(planes)), 20))
    for spec in ("gaussian:1.6", "disk:4"):
        for algorithm in ("fista", "admm"):
            options = {"algorithm": algorithm, "boundary": "periodic", "tol": 0, "iterations": 30}
            history = istadeblur.restore(tile, spec, 1e-3, -1, **options).history
            show(f"`{algorithm}`, `{spec}`", float(np.median(np.diff(history.runtime))))


def commands(folder: Path) -> None:
    """Whole commands, with start-up, reading, estimating and writing."""
    source, result = folder / "in.tif", folder / "out.tif"
    restore = [*ISTADEBLUR, "restore", source, "-o", result]
    known = [*restore, "--sigma", SIGMA]
    sizes = {
        (256, 256): {"`--sigma 1.6`": known},
        (1000, 1000): {
            "`--sigma 1.6`": known,
            "with `--report`": [*known, "--report", folder / "out.html"],
            "with `--prior patch`": [*known, "--prior", "patch"],
        },
        (3000, 4000): {
            "no flags": restore,
            "`--sigma 1.6 --finish none`": [*known, "--finish", "none"],
        },
    }
    print_heading("RGB picture", "Command", "Seconds", "Times faster", "Peak MB", "PSNR")
    for shape, ours in sizes.items():
        sharp = mosaic(*shape)
        tifffile.imwrite(source, istadeblur.blur(sharp, f"gaussian:{SIGMA}", -1, noise=NOISE))
        peer = None
        for name, command in {"scikit-image": [*PEER, source, result, SIGMA], **ours}.items():
            # The quicker of two runs has a full compile cache.
            cost = min(whole_process(*command) for _ in range(2 if peer else 1))
            peer = peer or cost
            inner = np.s_[50:-50, 50:-50]  # the peer's borders ring
            score = psnr(tifffile.imread(result)[inner], sharp[inner])
            figures = cost.seconds, peer.seconds / cost.seconds, round(cost.megabytes), score
            print_row(f"{shape[1]} x {shape[0]}", name, *(round(each, 1) for each in figures))
    tifffile.imwrite(source, np.tile(tifffile.imread(source), (2, 2, 1)))
    cost = whole_process(*known, "--finish", "none", "--max-memory", "500M")
    figures = round(cost.seconds, 1), "", round(cost.megabytes), ""
    print_row("8000 x 6000", "with `--max-memory 500M`", *figures)


def shaken(folder: Path) -> None:
    """With no flags. The peer has the same pixels, and only a small Gaussian to undo."""
    source, result = folder / "shaken.tif", folder / "out.tif"
    print_heading("Shaken photo", "Seconds", "Peer's seconds", "Times faster", "Peak MB")
    for zoom in 1, 4:
        sharp = Image.fromarray(mosaic(850, 1200)).resize((1200 * zoom, 850 * zoom))
        shake = psf.shake(25 * zoom, 3).weights
        tifffile.imwrite(source, istadeblur.blur(np.asarray(sharp), shake, -1, noise=NOISE))
        peer = whole_process(*PEER, source, result, SIGMA).seconds
        cost = whole_process(*ISTADEBLUR, "restore", source, "-o", result, "--overwrite")
        figures = (f"{each:.1f}" for each in (cost.seconds, peer, peer / cost.seconds))
        name = f"{sharp.width} x {sharp.height}, by {25 * zoom} pixels"
        print_row(name, *figures, round(cost.megabytes))


def first_run(folder: Path) -> None:
    """With an empty compile cache, and again."""
    command = [*ISTADEBLUR, "restore", SAMPLES / "night.jpg", "-o", folder / "out.jpg"]
    cache = f"NUMBA_CACHE_DIR={folder / 'cache'}"
    first, second = (whole_process("env", cache, *command).seconds for _ in range(2))
    print_heading("Picture", "First run, seconds", "Second run", "Ratio")
    print_row("night.jpg", *(f"{each:.1f}" for each in (first, second, first / second)))


def volume() -> None:
    """Beads and filaments under a widefield PSF, which both sides are given."""
    rng, dye = np.random.default_rng(0), np.zeros((32, 192, 192), np.float32)
    dye[tuple(rng.integers(4, n - 4, 300) for n in dye.shape)] = 8
    for z, y, x in rng.integers(4, np.subtract(dye.shape, 4), (12, 3)):
        dye[z, y], dye[-z, :, x] = 1, 1
    dye = 4000 * ndimage.gaussian_filter(dye, 0.8)
    counts, lens = under_widefield(dye, rng)
    istadeblur.restore(counts[:, :64, :64], "widefield", axes="ZYX", **lens)  # loads the loops

    started = time.perf_counter()
    ours = istadeblur.restore(counts, "widefield", axes="ZYX", **lens)
    between = time.perf_counter()
    psf = ours.psf[middle(ours.psf.shape, dye.shape)].astype(np.float32)
    peer = restoration.richardson_lucy(counts - np.float32(100), psf / psf.sum(), 50, clip=False)
    times = time.perf_counter() - between, between - started
    print_heading("32 x 192 x 192 voxels", "Seconds", "Times faster", "PSNR")
    results = {"scikit-image Richardson-Lucy": peer, "`--psf widefield`": ours.image - 100.0}
    for (name, image), seconds in zip(results.items(), times, strict=True):
        score = psnr(image / dye.max(), dye / dye.max())
        print_row(name, *(f"{each:.1f}" for each in (seconds, times[0] / seconds, score)))


if __name__ == "__main__":
    solvers()
    iterations()
    volume()
    with tempfile.TemporaryDirectory() as scratch:
        commands(Path(scratch))
        shaken(Path(scratch))
        first_run(Path(scratch))
