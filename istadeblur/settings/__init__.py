"""Every option, declared once: a keyword in Python and a flag in the shell. None is not given."""

from dataclasses import dataclass, replace
from typing import Any

from istadeblur import specs
from istadeblur.errors import UsageError
from istadeblur.settings.group import Options, flag_of, option
from istadeblur.specs import PsfSpec, number, or_auto, or_word, several, whole

STARTS = ("observed", "zero", "random", "adjoint")
FOR_PHOTONS = ("rl", "emtv")  # the solvers that take no other noise
# The class behind each --prior. They are named, not imported, so that --help is instant.
METHODS = {
    "tv": "istadeblur.methods.priors:Tv",
    "wavelet": "istadeblur.methods.priors:Wavelet",
    "l1": "istadeblur.methods.priors:L1",
    "ridge": "istadeblur.methods.priors:Ridge",
    "patch": "istadeblur.methods.patch:Patch",
}

KINDS = ["auto", "photo", "document", "microscope", "sky", "planet", "data"]

# These options also take a list, with a value for each of a picture's channels.
_CAMERA = "noise_model", "gain", "background", "read_noise"
BY_CHANNEL = "lam", "noise", *_CAMERA, "sky", "amount", "algorithm"

MOST_REDUCED = 16
_FIELDS = ("auto", "gaussian", "disk", "shake", "stars")  # the searches that can find a field
_DEPTH = "Store the result at this depth; by default, at the input's."


@dataclass(frozen=True)
class Blurring(Options):
    psf: Any = option(
        None,
        "PSF",
        "The blur. To find it: auto, or a kind: gaussian, disk, motion, shake, stars, widefield, "
        "confocal, beads:FILE. To state it: a file, gaussian:SIGMA (or SY,SX or SZ,SY,SX), "
        "disk:RADIUS, motion:LENGTH,DEGREES, moffat:FWHM,BETA, none, or for blur shake:LENGTH.",
        specs.psf,
    )
    sigma: float | None = option(
        None, "S", "Short for --psf gaussian:S.", number(0, specs.LARGEST_PSF / 8, above=True)
    )
    kernel_size: int | None = option(
        None,
        "N",
        "Cut a Gaussian to N x N; the largest PSF that shake looks for.",
        whole(1, specs.LARGEST_PSF),
    )
    field: Any = option(
        None,
        "auto|uniform|dense|RxC",
        "One PSF, a blur that differs at every pixel, or rows x columns of PSFs.",
        specs.cells,
    )
    linear: bool | None = option(
        None,
        "",
        "Work in linear light: undo sRGB first. To restore a photo, the picture decides.",
        flags=("--linear/--no-linear",),
    )
    na: float | None = option(None, "X", "The objective's numerical aperture.", number(0.01, 2))
    wavelength: tuple[float, ...] | None = option(
        None,
        "NM[,NM...]",
        "The emitted light, for all channels or for each.",
        several(number(200, 2000), range(1, 1000), "nanometres from 200 to 2000, such as 460,520"),
    )
    excitation: tuple[float, ...] | None = option(
        None,
        "NM[,NM...]",
        "A confocal's laser, for all channels or for each.",
        several(number(200, 2000), range(1, 1000), "nanometres from 200 to 2000, such as 405,488"),
    )
    immersion: float | None = option(
        None, "INDEX", "Of the immersion: air 1, water 1.333, oil 1.515.", number(1, 3)
    )
    voxel_size: tuple[float, ...] | None = option(
        None,
        "Z,Y,X",
        "In micrometres, in place of what the file says; Y,X for one plane.",
        several(number(0, 1e4, above=True), (2, 3), "Z,Y,X in micrometres, such as 0.3,0.1,0.1"),
    )
    sample_index: float | None = option(
        None, "INDEX", "Of the specimen; by default, the immersion's.", number(1, 3)
    )
    sample_depth: float | None = option(
        None, "UM", "How far the specimen lies under the coverslip.", number(-500, 500)
    )
    pinhole: float | None = option(
        None, "AIRY", "A confocal's pinhole in Airy units.", number(0.1, 10)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sigma is not None and self.psf is not None:
            raise UsageError("--sigma is short for --psf gaussian:S; give only one of the two.")
        asked = self.chosen("auto")
        is_sought = isinstance(asked, PsfSpec) and not asked.numbers and asked.family in _FIELDS
        if isinstance(self.field, tuple) and not is_sought:
            raise UsageError("--field looks for the PSFs, so leave out --psf and --sigma.")
        if self.field == "dense" and not (is_sought and asked.family == "auto"):
            raise UsageError("--field dense has no PSF, so leave out --psf and --sigma.")
        takes_lens = isinstance(asked, PsfSpec) and asked.family in ("auto", *specs.MICROSCOPES)
        if not takes_lens and (flags := self.of_lens()):
            raise UsageError(
                f"{flags[0]} describes a microscope; give --psf widefield or confocal."
            )

    def of_lens(self) -> list[str]:
        """The flags that are given and describe an objective."""
        names = "na wavelength excitation immersion sample_index sample_depth pinhole"
        return self.given(*names.split())

    def chosen(self, default: str, seed: int = 0) -> Any:
        """The PSF that is asked for: a `PsfSpec`, a path or an array."""
        if self.sigma is not None:
            return PsfSpec("gaussian", (self.sigma,), self.kernel_size)
        asked = specs.psf(default) if self.psf is None else self.psf
        if isinstance(asked, PsfSpec):
            return replace(asked, cut=self.kernel_size or asked.cut, seed=seed)
        return asked


@dataclass(frozen=True)
class Model(Options):
    kind: str = option("auto", KINDS, "It chooses the blurs to look for, the noise and the finish.")
    lam: float | None = option(
        None, "auto|X", "Weight of the prior: more is smoother.", or_auto(number(0))
    )
    prior: str = option("tv", METHODS, "patch is slower and finer on photos.")
    finish: str = option(
        "auto", ("auto", "learned", "none"), "A learned pass after the solver; auto is for photos."
    )
    amount: float | None = option(
        None, "A", "Keep this share of the change, from 0 to 1.", number(0, 1)
    )
    reduce: int | None = option(
        None,
        "auto|N",
        "Solve N times smaller, and enlarge the change; auto is for a long blur in a large photo.",
        or_auto(whole(1, MOST_REDUCED)),
    )
    keep_sharp: bool | None = option(
        None,
        "",
        "Leave the parts that are already sharp as they are; by default, in photos.",
        flags=("--keep-sharp/--no-keep-sharp",),
    )
    glints: float | None = option(
        None, "LEVEL", "Leave what is brighter than this as it is, or it would ring.", number()
    )
    tv_type: str = option("isotropic", ("isotropic", "anisotropic"), "How TV measures an edge.")
    wavelet: str = option("sym4", "NAME", "An orthogonal PyWavelets wavelet.", str)
    levels: int = option(4, "N", "Depth of the wavelet transform.", whole(1, 30))
    boundary: str = option(
        "unknown", ("unknown", "zero", "reflect", "periodic"), "What lies past the frame."
    )
    bounds: tuple[float, float] | None = option(
        None, "LOW,HIGH", "Keep the result in a range; integer files span 0,1.", specs.bounds
    )
    noise: float | None = option(
        None, "auto|SD", "The noise's standard deviation.", or_auto(number(0))
    )
    noise_model: str = option(
        "auto",
        ("auto", "gaussian", "poisson", "photo"),
        "poisson suits photon counts, and photo a photo in linear light.",
    )
    gain: float | None = option(
        None, "COUNTS", "Stored counts per photon, for poisson.", number(0, above=True)
    )
    background: Any = option(
        None,
        "auto|COUNTS",
        "The stored value of no light, for poisson. auto also finds the gain and the read noise.",
        or_word(("auto",), number()),
    )
    read_noise: float | None = option(
        None, "COUNTS", "The noise's deviation at --background, for poisson.", number(0)
    )
    sky: Any = option(
        None,
        "auto|none|LEVEL",
        "Smooth light behind the objects, for poisson. It stays in the result, with its grain.",
        or_word(("auto", "none"), number()),
    )
    keep_light: bool | None = option(
        None,
        "",
        "Give each object back the light that the prior took; by default, for photon counts.",
        flags=("--keep-light/--no-keep-light",),
    )
    dehaze: bool | None = option(
        None,
        "",
        "Model all of a widefield PSF's cone, on coarser pixels; by default, in a stack.",
        flags=("--dehaze/--no-dehaze",),
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        names = "gain", "background", "read_noise", "dehaze", "keep_light"
        flags = [flag_of(name) for name in names if getattr(self, name)] + ["--sky"] * self.has_sky
        if flags and self.noise_model == "auto":
            object.__setattr__(self, "noise_model", "poisson")
        elif flags and self.noise_model != "poisson":
            raise UsageError(f"{flags[0]} describes photons; give --noise-model poisson.")

    @property
    def has_sky(self) -> bool:
        return self.sky not in (None, "none")

    @property
    def photon_zero(self) -> float:
        """The stored value at which the noise would vanish, were read noise photon noise too."""
        return float((self.background or 0) - (self.read_noise or 0) ** 2 / (self.gain or 1))


@dataclass(frozen=True)
class Region(Options):
    mask: Any = option(None, "FILE", "Its non-zero pixels are left out of the fit.")
    region: Any = option(
        None,
        "X,Y,W,H|FILE",
        "Find the blur in this box or under this mask, and restore only that. May be repeated.",
        specs.regions,
    )
    crop: tuple[int, int, int, int] | None = option(
        None, "X,Y,W,H", "Work on this part only, to try settings quickly.", specs.rectangle
    )
    axes: str | None = option(
        None, "ZYX", "A stack's axes, where the file does not say.", specs.axes
    )
    series: str | None = option(
        None, "N|NAME", "Restore only this series, position or well; the first is 0.", str
    )
    channels: tuple[int, ...] | None = option(
        None,
        "N[,N...]",
        "Restore only these channels, counted from 0; by default, all fluorescence.",
        several(whole(0), range(1, 1000), "numbers from 0, such as 0,2"),
    )
    reference: Any = option(None, "FILE", "The sharp original: adds PSNR and SSIM.")
    depth: str | None = option(None, ("8", "16", "float32"), _DEPTH)


@dataclass(frozen=True)
class Solving(Options):
    algorithm: str = option(
        "auto",
        ("auto", "ista", "fista", "twist", "admm", *FOR_PHOTONS),
        "auto takes the fastest that fits. rl is Richardson-Lucy, and emtv its quick form with TV.",
    )
    iterations: int | None = option(None, "N", "The most iterations.", whole(0))
    min_iterations: int = option(0, "N", "The fewest iterations.", whole(0))
    stop: str = option(
        "auto",
        ("auto", "objective-change", "step-change", "objective", "never"),
        "The stopping rule. auto runs until the result is finished.",
    )
    tol: float | None = option(
        None, "X", "The stopping rule's tolerance; 0 runs every iteration.", number(0)
    )
    init: Any = option(None, "START", f"{', '.join(STARTS)}, or a file.")
    lip: float | None = option(
        None, "L", "Line search: first Lipschitz estimate.", number(1e-30, 1e30)
    )
    eta: float | None = option(
        None, "X", "Line search: growth of L; by default 2. With 1, --lip is kept.", number(1, 1e6)
    )
    monotone: bool | None = option(
        None,
        "",
        "FISTA and TwIST: refuse a step that raises J; on by default.",
        flags=("--monotone/--no-monotone",),
    )
    eig_min: float | None = option(
        None, "X", "TwIST: least eigenvalue of A'A; by default 1e-4.", number(0, 1, above=True)
    )
    alpha: float | None = option(None, "X", "TwIST's alpha.", number(0, above=True))
    beta: float | None = option(None, "X", "TwIST's beta.", number(0, above=True))
    inner_iterations: int | None = option(
        None, "N", "Exactly N cold-started iterations in each TV prox.", whole(1)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.stop == "objective" and self.tol is None:
            raise UsageError("--stop objective needs --tol, the J to stop at.")
        if self.eta == 1 and self.lip is None:
            raise UsageError("--eta 1 keeps the step constant, so it needs --lip.")
        if self.iterations is not None and self.min_iterations > self.iterations:
            raise UsageError("--min-iterations cannot be more than --iterations.")

    def against_divergence(self) -> str:
        """Advice that blames only flags that were given."""
        if self.eta == 1:
            return "raise --lip, or leave out --eta 1"
        rash = ["--no-monotone"] * (self.monotone is False) + self.given("alpha", "beta", "eig_min")
        return f"leave out {' and '.join(rash)}" if rash else "check the data for wild values"

    def implied(self) -> str | None:
        """The algorithm that is named, or that the given flags belong to."""
        if self.algorithm != "auto":
            return self.algorithm
        if self.given("eig_min", "alpha", "beta"):
            return "twist"
        return "fista" if self.given("lip", "eta", "monotone", "inner_iterations") else None


@dataclass(frozen=True)
class Resources(Options):
    jobs: int | None = option(None, "N", "Cores to use; by default, all.", whole(1, 4096))
    max_memory: int | None = option(
        None, "SIZE", "Memory budget, such as 2G; by default, half of the machine's.", specs.size
    )
    scheduler: str | None = option(None, "ADDRESS", "Send the tiles to a Dask scheduler.", str)


@dataclass(frozen=True)
class Damage(Options):
    boundary: str = option(
        "reflect",
        ("reflect", "zero", "periodic", "valid"),
        "What lies past the frame; valid keeps only pixels that do not depend on it.",
    )
    noise: float = option(0.0, "SD", "Add Gaussian noise; integer files span 0..1.", number(0))
    photons: float | None = option(
        None, "N", "Add photon noise: N photons at full scale.", number(0, 1e12, above=True)
    )
    drop: float = option(0.0, "FRACTION", "Set this share of the pixels to zero.", number(0, 1))
    downsample: int = option(1, "K", "Average blocks of K x K pixels.", whole(1, 64))
    seed: int = option(0, "N", "Seed of the shake, the noise and the dropped pixels.", whole(0))
    depth: str | None = option(None, ("8", "16", "float32"), _DEPTH)
