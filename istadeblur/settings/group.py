"""How an option is declared, parsed and checked."""

from collections.abc import Collection
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from istadeblur import specs
from istadeblur.errors import UsageError

Group = TypeVar("Group", bound="Options")


def option(
    default: Any,
    takes: str | Collection[str],
    help: str,
    parse: specs.Parser = lambda value: value,
    flags: tuple[str, ...] = (),
) -> Any:
    """`takes` is the value's name in --help, the words to choose from, or empty for a switch."""
    parse = parse if isinstance(takes, str) else specs.choice(takes)
    about = {"takes": takes, "help": help, "parse": parse, "flags": flags}
    return field(default=default, metadata=about)


def flag_of(name: str) -> str:
    return "--lambda" if name == "lam" else "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Options:
    """A group of options, parsed and checked when it is made."""

    def __post_init__(self) -> None:
        for entry in fields(self):
            value = getattr(self, entry.name)
            try:
                parsed = entry.default if value is None else value
                parsed = None if parsed is None else entry.metadata["parse"](parsed)
            except specs.Expected as wanted:
                raise UsageError(f"{flag_of(entry.name)} takes {wanted}, not '{value}'.") from None
            object.__setattr__(self, entry.name, parsed)

    def given(self, *names: str) -> list[str]:
        """The flags, among these options, that are not at their default."""
        defaults = {entry.name: entry.default for entry in fields(self)}
        return [flag_of(name) for name in names if getattr(self, name) != defaults[name]]


def take(group: type[Group], options: dict[str, Any]) -> Group:
    """Make a group from its own entries of `options`, and remove them."""
    names = [entry.name for entry in fields(group) if entry.name in options]
    return group(**{name: options.pop(name) for name in names})
