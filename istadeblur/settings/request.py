"""All the options of one restoration, checked against each other."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

from istadeblur import specs
from istadeblur.errors import InputError, UsageError
from istadeblur.settings import BY_CHANNEL, FOR_PHOTONS, Blurring, Model, Region, Resources, Solving
from istadeblur.settings.group import flag_of, take
from istadeblur.specs import PsfSpec


@dataclass(frozen=True)
class Request:
    """All that a restoration is asked to do."""

    blur: Blurring = field(default_factory=Blurring)
    model: Model = field(default_factory=Model)
    region: Region = field(default_factory=Region)
    solving: Solving = field(default_factory=Solving)
    resources: Resources = field(default_factory=Resources)
    fill: bool = False  # inpaint: missing pixels are filled, not given back
    factor: int = 1  # upscale
    pinned_by: tuple[str, ...] = ()  # options that state its problem, so that no recipe applies
    by_channel: tuple[tuple[Model, Solving], ...] = ()  # where options were given as lists

    @classmethod
    def of(cls, options: dict[str, Any], *, fill: bool = False, factor: int = 1) -> "Request":
        """Takes its own entries out of `options`."""
        pinning = ["lam", "prior", "tv_type", *(entry.name for entry in fields(Solving))]
        pinned_by = [n for n in pinning if str(options.get(n)).lower() not in ("none", "auto")]
        blur, region = take(Blurring, options), take(Region, options)
        resources, each = take(Resources, options), _take_by_channel(options)
        if region.region and (fill or factor > 1):
            raise UsageError("--region is for restore; to work on a part here, give --crop.")
        (model, solving), several = each[0], each if each[1:] else ()
        request = cls(blur, model, region, solving, resources, fill, factor, (*pinned_by,), several)
        if blur.field == "dense" and not request.only_deblurs:
            raise UsageError("--field dense is for restore.")
        if blur.field == "dense" and (flags := request.for_solver):
            raise UsageError(f"--field dense runs no solver, so leave out {flags[0]}.")
        return request

    def in_channel(self, channel: int, count: int) -> "Request":
        if not self.by_channel:
            return self
        if len(self.by_channel) != count:
            raise InputError(
                f"The flags list values for {len(self.by_channel)} channels, and this picture has "
                f"{count}; give one value for all channels, or one for each."
            )
        model, solving = self.by_channel[channel]
        return replace(self, model=model, solving=solving)

    @property
    def psf(self) -> Any:
        return self.blur.chosen("none" if self.fill or self.factor > 1 else "auto")

    @property
    def is_pinned(self) -> bool:
        return bool(self.pinned_by)

    @property
    def only_deblurs(self) -> bool:
        return not self.fill and self.factor == 1

    @property
    def for_solver(self) -> list[str]:
        """The flags that are given, and mean nothing without a PSF and a solver."""
        flags = [*map(flag_of, self.pinned_by), *self.blur.given("kernel_size", "linear")]
        flags += self.model.given("noise", "noise_model", "boundary", "reduce")
        return [*flags, "--finish"] if self.model.finish == "learned" else flags

    @property
    def may_be_dense(self) -> bool:
        """Whether the dense stage may take over unasked."""
        is_blind = isinstance(self.psf, PsfSpec) and self.psf.family == "auto"
        is_steered = self.blur.given("field") or self.model.given("finish", "keep_sharp")
        return is_blind and self.only_deblurs and not (self.for_solver or is_steered)

    def leaves_open(self, name: str) -> bool:
        """Whether an option of the blur, the model or the solver is left to the program."""
        options = vars(self.blur) | vars(self.model) | vars(self.solving)
        return options[name] in (None, "auto")

    def with_options(self, options: dict[str, Any]) -> "Request":
        def changed(group: Any) -> Any:
            return replace(group, **{name: options[name] for name in options.keys() & vars(group)})

        blur, model, solving = map(changed, (self.blur, self.model, self.solving))
        return replace(self, blur=blur, model=model, solving=solving)


def _take_by_channel(options: dict[str, Any]) -> tuple[tuple[Model, Solving], ...]:
    lists = {name: specs.listed(options.get(name)) for name in BY_CHANNEL}
    count, channels = max(map(len, lists.values())), []
    if odd := [name for name, values in lists.items() if len(values) not in (1, count)]:
        raise UsageError(f"{flag_of(odd[0])} needs one value, or one for each of {count} channels.")
    for channel in range(count):
        own = options | {name: values[channel % len(values)] for name, values in lists.items()}
        channels.append(_agreed(take(Model, own), take(Solving, own)))
    for entry in *fields(Model), *fields(Solving):
        options.pop(entry.name, None)
    return tuple(channels)


def _agreed(model: Model, solving: Solving) -> tuple[Model, Solving]:
    """A solver for photons implies them, and a sky or a haze implies such a solver."""
    if (model.has_sky or model.dehaze) and not solving.implied():
        solving = replace(solving, algorithm="emtv")
    if solving.algorithm in FOR_PHOTONS and model.noise_model == "auto":
        model = replace(model, noise_model="poisson")
    if solving.algorithm == "rl":
        if model.lam or model.given("prior"):
            raise UsageError("--algorithm rl has no prior or lambda; use emtv, which has TV.")
        model = replace(model, lam=0.0)
    return model, solving
