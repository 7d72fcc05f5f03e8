"""The commands and their flags, and the one place where an error becomes an exit code."""

import gc
import importlib
import logging
import os
import signal
import sys
import warnings
from collections.abc import Callable
from typing import Annotated, Any

import typer

from istadeblur import __version__, cores
from istadeblur.cli import heap, pipes
from istadeblur.cli.options import (
    Command,
    MatrixSolving,
    Outputs,
    Serving,
    Upscaling,
    flags,
    regrouped,
)
from istadeblur.cli.terminal import complain, silence
from istadeblur.errors import InputError, UsageError
from istadeblur.files import limits
from istadeblur.settings import Blurring, Damage, Model, Region, Resources, Solving
from istadeblur.settings.regression import Regression


def _examples(*lines: str) -> str:
    return "\n".join(["Examples:", *(f"  istadeblur {line}" for line in lines)])


app = typer.Typer(
    help="Deblur images. With no flags, restore finds the blur, the noise and lambda itself.",
    epilog=_examples("restore blurry.png", "check card/", "preview blurry.png", "restore --help"),
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
Inputs = Annotated[
    list[str], typer.Argument(metavar="INPUT", help="Pictures, folders of them, or - for a pipe.")
]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"istadeblur {__version__}", flush=True)
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", metavar="", help="Show the version.", callback=_show_version, is_eager=True
        ),
    ] = False,
) -> None:
    pass


_PHOTOS, _INSTRUMENTS = "For photographers", "For microscopists and astronomers"
_PROBLEM, _SOLVER, _SCRIPTS = "For students: the problem", "For students: the solver", "For scripts"
# A flag that is not named here stays in the panel of its group.
_PANELS = {
    "Start here": "output report psf kind region amount",
    _PHOTOS: "recursive skip_sharp noise finish reduce keep_sharp field linear crop mask save_psf",
    _INSTRUMENTS: "depth axes series channels na wavelength excitation immersion voxel_size"
    " sample_index sample_depth pinhole noise_model gain background read_noise sky glints"
    " keep_light dehaze",
    _PROBLEM: "lam prior sigma kernel_size boundary bounds reference plot",
    _SOLVER: "",
    _SCRIPTS: "",
}


def _problem_flags(outputs_without: str, solving_without: str = "") -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for add in (
            flags(_SCRIPTS, Resources),
            flags(_SOLVER, Solving, without=solving_without),
            flags(_PHOTOS, Region),
            flags(_PROBLEM, Model),
            flags(_PROBLEM, Blurring),
            flags(_SCRIPTS, Outputs, without=outputs_without),
            regrouped(_PANELS),
        ):
            command = add(command)
        return command

    return decorate


@app.command(
    epilog=_examples(
        "restore photo.jpg",
        "restore photo.jpg --region 80,40,200,260 --report photo.html",
        "restore card/ --recursive --skip-sharp -o fixed/",
        "restore scans/ --psf disk:3 -o sharp/ --skip-existing",
        "restore stack.nd2 --depth float32",
        "restore photo.jpg -o - > sharp.jpg",
    )
)
@_problem_flags("save_mask")
def restore(inputs: Inputs, **options: Any) -> None:
    """Deblur pictures. Writes NAME_restored.EXT, and a CSV of J values and runtimes."""
    _run("restoring", inputs, options, "restore")


@app.command(epilog=_examples("check card/ --recursive", "check burst/*.jpg --json"))
@flags("Options", Outputs, only="recursive json")
@flags("Options", Resources, without="scheduler")
def check(inputs: Inputs, **options: Any) -> None:
    """Tell which pictures are blurred, and rank the shots of one scene. Writes nothing."""
    _run("checking", inputs, options)


@app.command(epilog=_examples("preview photo.jpg", "preview card/ --psf disk:4 -o fixed/"))
@flags("The page", Serving)
@_problem_flags("save_mask skip_sharp skip_existing json quiet")
def preview(
    inputs: Annotated[list[str], typer.Argument(metavar="INPUT", help="Pictures, or folders.")],
    **options: Any,
) -> None:
    """Tune pictures by eye, on a page in your browser. Nothing is written until you save."""
    raise typer.Exit(_command("previewing").run(inputs, options))


@app.command(
    epilog=_examples(
        "blur sharp.png",
        "blur sharp.png --psf motion:15,30 --noise 0.01",
        "blur sharp.png --psf none --drop 0.8 --save-mask mask.png",
    )
)
@flags("Output", Outputs, without="csv no_csv plot report skip_sharp")
@flags("Blur", Blurring, without="field")
@flags("Other damage", Damage)
@flags("Memory", Resources, without="jobs scheduler")
def blur(inputs: Inputs, **options: Any) -> None:
    """Make test data, by default with --psf gaussian:2. Writes NAME_blurred.EXT."""
    _run("blurring", inputs, options)


@app.command(epilog=_examples("inpaint scan.png --mask scratches.png", "inpaint has_nan.fits"))
@_problem_flags("save_mask skip_sharp")
def inpaint(inputs: Inputs, **options: Any) -> None:
    """Fill the pixels that are non-zero in --mask, and NaN pixels. Writes NAME_inpainted.EXT."""
    _run("restoring", inputs, options, "inpaint")


@app.command(
    epilog=_examples("upscale small.png --factor 4", "upscale small.png --factor 2 --sigma 1")
)
@flags("Size", Upscaling)
@_problem_flags("save_mask skip_sharp")
def upscale(inputs: Inputs, **options: Any) -> None:
    """Enlarge pictures whose pixels are means of K x K blocks. Writes NAME_upscaled.EXT."""
    _run("restoring", inputs, options, "upscale")


@app.command(epilog=_examples("compare blurry.png --sigma 2", "compare big.jpg --crop 0,0,512,512"))
@_problem_flags("save_mask save_psf plot report recursive skip_sharp", "algorithm")
def compare(
    source: Annotated[str, typer.Argument(metavar="INPUT", help="A picture.")], **options: Any
) -> None:
    """Race the solvers on one problem. Writes NAME_compare.png and NAME_compare.csv."""
    raise typer.Exit(_command("comparing").run(source, options))


@app.command(epilog=_examples("lasso A.csv y.csv", "lasso A.npy y.npy --lambda 0.1 --path 50"))
@flags(
    "Output", Outputs, without="no_csv save_psf save_mask report skip_existing recursive skip_sharp"
)
@flags("Regression", Regression)
@flags("Solver", MatrixSolving, without="inner_iterations")
def lasso(
    matrix: Annotated[str, typer.Argument(metavar="MATRIX", help="A, as .csv, .npy or .mat.")],
    observed: Annotated[str, typer.Argument(metavar="OBSERVED", help="y, or a y in each column.")],
    **options: Any,
) -> None:
    """Sparse regression: solve A x = y for a sparse x. Writes OBSERVED_lasso.csv."""
    from istadeblur.cli import regressing

    raise typer.Exit(regressing.run(matrix, observed, options))


def _run(module: str, inputs: list[str], options: dict[str, Any], *more: Any) -> None:
    command = _command(module)
    with pipes.connected(inputs, options) as sources:
        code = command.run(sources, options, *more)
    raise typer.Exit(code)


def _command(module: str) -> Any:
    """A command on pictures, whose code is imported once the process is tuned for it."""
    # Our own threads fill the cores; BLAS threads beside them would only compete.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    heap.tune()
    return importlib.import_module(f"istadeblur.cli.{module}")


def run(arguments: list[str] | None = None) -> int:
    """0: all done. 1: an input failed. 2: bad usage."""
    try:
        return int(app(arguments, prog_name="istadeblur", standalone_mode=False) or 0)
    except typer.TyperException as error:
        if message := error.format_message():  # empty when the help was shown instead
            complain("error", message)
        return error.exit_code
    except (InputError, UsageError) as error:
        complain("error", str(error))
        return 2 if isinstance(error, UsageError) else 1
    except OSError as error:  # such as the help, printed to a full disk
        silence(sys.stdout)
        complain("error", f"The system refused ({error.strerror or error}).")
        return 1


def main() -> None:
    """The process is ours here, so this sets what the library must leave to a host program."""
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # it was closed, and the next file would take its place
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
    # What the codecs and Matplotlib warn or log about would pass for warnings of ours.
    warnings.filterwarnings(
        "ignore", module=r"(PIL|tifffile|astropy|scipy\.io|istadeblur\.files)\b"
    )
    logging.getLogger().addHandler(logging.NullHandler())
    limits.lifts_pillows_guard = True
    cores.is_safe_to_fork = sys.platform == "linux"  # macOS's own libraries do not survive it
    # A job that its scheduler ends unwinds as after Ctrl-C, and leaves no part of a store.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    # Importing numba and SciPy makes so many objects that collections would cost 0.1 s.
    gc.set_threshold(200_000)
    code = run()
    gc.freeze()
    sys.exit(code)
