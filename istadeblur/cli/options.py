"""The options that only the shell has, and how any group of options becomes Typer flags."""

import inspect
import shlex
from collections.abc import Callable
from dataclasses import Field, dataclass, fields
from typing import Annotated, Any

import typer

from istadeblur.settings import Solving
from istadeblur.settings.group import Options, flag_of, option
from istadeblur.specs import whole

Command = Callable[..., None]


@dataclass(frozen=True)
class Outputs(Options):
    output: str | None = option(
        None,
        "PATH",
        "Where the result goes: a file, or a folder that ends in /. {name} is the input's stem.",
        flags=("--output", "-o"),
    )
    csv: str | None = option(None, "PATH", "Where the history of J and runtimes goes.")
    no_csv: bool = option(False, "", "Write no history.")
    save_psf: str | None = option(
        None, "PATH", "Save the PSF: .csv, .npy, .tif, .fits, .png, or .npz for a field."
    )
    save_mask: str | None = option(None, "PATH", "Save the dropped pixels as a mask.")
    plot: str | None = option(None, "PATH", "Draw a figure, as .png, .svg or .pdf.")
    report: str | None = option(None, "PATH", "Write a before-and-after page, as .html.")
    recursive: bool = option(
        False,
        "",
        "Take subfolders too. Any output folder mirrors them.",
        flags=("--recursive", "-r"),
    )
    skip_sharp: bool = option(False, "", "Write nothing for a picture that needs nothing.")
    skip_existing: bool = option(False, "", "Pass over inputs whose result exists.")
    overwrite: bool = option(
        False, "", "Replace a file or a store in the way, even if it is not our unchanged result."
    )
    json: bool = option(False, "", "Print one line of JSON for each input.")
    quiet: bool = option(False, "", "Print only warnings and errors.", flags=("--quiet", "-q"))


@dataclass(frozen=True)
class Upscaling(Options):
    factor: int = option(2, "K", "How many times larger the result is on each side.", whole(2, 16))


@dataclass(frozen=True)
class Serving(Options):
    port: int = option(0, "N", "The port on this machine; by default, a free one.", whole(0, 65535))
    no_browser: bool = option(False, "", "Only print the page's address.")


@dataclass(frozen=True)
class MatrixSolving(Solving):
    """Only for --help, which should not offer the solvers that need a picture."""

    algorithm: str = option(
        "auto", ("auto", "ista", "fista", "twist", "admm"), "auto takes the fastest that fits."
    )


def regrouped(panels: dict[str, str]) -> Callable[[Command], Command]:
    """Put the panels of --help in this order, and move the named options to the head of each."""
    names = [(name, panel) for panel, moved in panels.items() for name in moved.split()]

    def place(parameter: inspect.Parameter) -> tuple[int, int]:
        if parameter.kind is not parameter.KEYWORD_ONLY:
            return -1, 0
        [flag], order = parameter.annotation.__metadata__, [name for name, _ in names]
        flag.rich_help_panel = dict(names).get(parameter.name, flag.rich_help_panel)
        rank = [*order, parameter.name].index(parameter.name)
        return list(panels).index(flag.rich_help_panel), rank

    def decorate(command: Command) -> Command:
        own = inspect.signature(command).parameters.values()
        command.__signature__ = inspect.Signature(sorted(own, key=place))  # type: ignore[attr-defined]
        return command

    return decorate


def flags(
    panel: str, group: type[Options], *, without: str = "", only: str = ""
) -> Callable[[Command], Command]:
    """Add a group's options to a command that takes **options, as one panel of its --help.

    Typer passes each value as typed, or None; the group itself parses and checks it.
    """

    def decorate(command: Command) -> Command:
        own = inspect.signature(command).parameters.values()
        arguments = [p for p in own if p.kind is p.POSITIONAL_OR_KEYWORD]
        later = [p for p in own if p.kind is p.KEYWORD_ONLY]
        names = {*(only.split() or (entry.name for entry in fields(group)))} - {*without.split()}
        added = [_parameter(entry, panel) for entry in fields(group) if entry.name in names]
        command.__signature__ = inspect.Signature(arguments + added + later)  # type: ignore[attr-defined]
        return command

    return decorate


def _parameter(entry: Field[Any], panel: str) -> inspect.Parameter:
    takes, text = entry.metadata["takes"], entry.metadata["help"]
    extra: dict[str, Any] = {"metavar": takes}
    if not isinstance(takes, str):
        words = [f"{word} (default)" if word == entry.default else word for word in takes]
        text = f"{', '.join(words)}. {text}"
        extra = {
            "metavar": "NAME",
            "autocompletion": lambda incomplete: [w for w in takes if w.startswith(incomplete)],
        }
    elif entry.default:
        text = f"{text.removesuffix('.')}; by default {entry.default}."
    names = entry.metadata["flags"] or (flag_of(entry.name),)
    flag = typer.Option(*names, help=text, rich_help_panel=panel, show_default=False, **extra)
    annotation: Any = Annotated[str | None, flag] if takes else Annotated[bool | None, flag]
    if entry.name in ("psf", "region"):  # a second PSF is kept only to be told of
        annotation = Annotated[list[str] | None, flag]
    return inspect.Parameter(
        entry.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def as_typed(options: dict[str, Any]) -> str:
    """The flags that give these values, quoted for a shell."""
    words = []
    for name, value in options.items():
        if isinstance(value, bool):
            words.append(flag_of(name if value else f"no_{name}"))
        elif isinstance(value, list):
            words += [word for each in value for word in (flag_of(name), each)]
        elif value is not None:
            words += [flag_of(name), str(value)]
    return shlex.join(words)
