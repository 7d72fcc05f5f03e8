"""Train the finish: python training/train_finish.py PHOTOS [--hours H].

Drafts are simulated along the way, and kept in --drafts. Every twelfth photo only validates.
"""

import argparse
import functools
from collections.abc import Callable, Iterator
from pathlib import Path

import drafts
import fit_judge
import machine
import numpy as np
import photos
import torch
from course import Batch, Course, options
from machine import DEVICE, IS_GPU, Supply, stacked
from network import Network
from torch.nn import functional

from istadeblur import psf
from istadeblur.methods.finish.stages import CARRIED, SHIPPED, SMOOTHEST
from istadeblur.optim.operators import roughness

PATCH, BATCH, MOST_DRAFTS = (120, 48, 15_000) if IS_GPU else (72, 6, 3000)
RIM = 4  # of a patch is not scored
HELD_OUT, VALIDATED, FIRST_DRAFTS = 12, 100, 1000
RATES = 0.003, 8e-4
# A part of the loss is in small blocks, where a flat place counts as much as a busy one.
BLOCK, BLOCK_SHARE, UNSEEN = 16, 0.25, 0.01
WHOLE_SHARE = 0.25  # of the whole draft's error is added to a patch's, so that detail counts too
PICTURES = "x", "calm", "noise", "truth"
KINDS = sorted(set(drafts.KINDS))


def cached(paths: list[Path], folder: Path, shown: Callable[[dict], dict], number: int) -> list:
    """A number's drafts, as a network is `shown` them. Those under zero only validate."""
    fitted, held_out = photos.parted(paths, HELD_OUT)
    scenes, seed = (fitted, number) if number >= 0 else (held_out, 10**6 - number)
    made = fit_judge.cached(folder / f"{number}.pickle", lambda: drafts.make(scenes, seed))
    return [shown(each) | {"kind": np.array(KINDS.index(each["kind"]))} for each in made]


def drafts_for(asked: argparse.Namespace, shown: Callable[[dict], dict]) -> tuple[Supply, dict]:
    """To fit to; and of each kind, those to validate on."""
    asked.drafts.mkdir(parents=True, exist_ok=True)
    make = functools.partial(cached, photos.paths_in(asked.photos), asked.drafts, shown)
    supply, checks = Supply(make, range(-VALIDATED, MOST_DRAFTS), asked.workers), {}
    for each in supply.take(VALIDATED):
        checks.setdefault(KINDS[each["kind"]], []).append(each)
    return supply, dict(sorted(checks.items()))


def chosen(supply: Supply, count: int, rng: np.random.Generator) -> Iterator[list[Batch]]:
    made = supply.take(FIRST_DRAFTS)
    while True:
        made += supply.ready()
        yield [made[number] for number in rng.integers(len(made), size=count)]


def example(draft: dict) -> dict[str, np.ndarray]:
    channels = len(draft["x"])
    pictures = [np.pad(draft[name], [(0, 3 - channels), (0, 0), (0, 0)]) for name in PICTURES]
    error = np.mean((np.float32(draft["x"] - draft["truth"]) / draft["unit"]) ** 2)
    scale = (draft["level"] / draft["unit"]) ** 2
    return {
        "pictures": np.concatenate([*pictures, draft["maps"]]),
        "psf": psf.wrap(draft["psf"], (PATCH, PATCH)),
        "traits": draft["traits"],
        "numbers": np.float32([draft["unit"], scale, error, *(np.arange(3) < channels)]),
    }


def patches(made: list[Batch], rng: np.random.Generator) -> Batch:
    """Each is taken as periodic, so a long PSF's echoes wrap around it and keep their strength."""
    rows = []
    for each in made:
        room = [n - PATCH for n in each["pictures"].shape[1:]]
        top, left = (min(max(int(rng.random() * (n + 16)) - 8, 0), n) for n in room)
        rows.append(
            each | {"pictures": each["pictures"][:, top : top + PATCH, left : left + PATCH]}
        )
    batch = stacked(rows)
    pictures, weights, numbers = batch["pictures"].float(), batch["psf"], batch["numbers"]
    if rng.random() < 0.5:
        pictures, weights = pictures.flip(3), weights.flip(2).roll(1, 2)
    if rng.random() < 0.5:
        pictures, weights = pictures.flip(2), weights.flip(1).roll(1, 1)
    if rng.random() < 0.5:
        pictures, weights = pictures.mT.contiguous(), weights.mT.contiguous()
    pictures[:, 1:12:3] *= int(rng.choice([-1, 1]))  # red and blue change places
    colours = (pictures[:, :12] / numbers[:, :1, None, None]).split(3, 1)
    return dict(zip(PICTURES, colours, strict=True)) | {
        "maps": pictures[:, 12:],
        "psf": weights,
        "traits": batch["traits"],
        "scale": numbers[:, 1],
        "error": numbers[:, 2],
        "used": numbers[:, 3:, None, None],
    }


ROUGH = torch.from_numpy(roughness((PATCH, PATCH))).to(DEVICE)
TERMS = torch.stack([torch.ones_like(ROUGH), torch.log(ROUGH + SMOOTHEST), ROUGH / 4])
EDGE = torch.minimum(*[(torch.arange(PATCH) + 1.0).flip(ends) for ends in ([], [0])]) / RIM
TAPER = (EDGE.clamp(max=1)[:, None] * EDGE.clamp(max=1)).to(DEVICE)


def unrolled(network: Network, batch: Batch) -> torch.Tensor:
    """The stages of `Learned.improved`, on the error of x, which has no edge to ring at."""
    truth, spectrum = batch["truth"], torch.fft.rfft2(batch["psf"])[:, None]
    pull, passed = torch.fft.rfft2(batch["noise"] * TAPER) * spectrum.conj(), spectrum.abs() ** 2
    shares, biases = network.hypernetwork(batch["traits"])

    def folded(image: torch.Tensor) -> torch.Tensor:
        return functional.pixel_unshuffle(image, 2).contiguous(memory_format=torch.channels_last)

    x, calm, maps = batch["x"], folded(batch["calm"]), functional.avg_pool2d(batch["maps"], 2)
    before, state = folded(x), x.new_zeros(len(x), CARRIED, PATCH // 2, PATCH // 2)
    for stage, share, bias in zip(network.stages, shares.unbind(1), biases.unbind(1), strict=True):
        logs = torch.tensordot(torch.cat([share, share[:, 1:]], 1), TERMS, 1)
        restraint = batch["scale"].view(-1, 1, 1, 1) * logs.exp()
        spectra = (pull + restraint * torch.fft.rfft2(x - truth)) * (1 / (passed + restraint))
        stepped = truth + torch.fft.irfft2(spectra) * batch["used"]
        before, state = stage(folded(stepped), before, calm, maps, state + bias)
        x = functional.pixel_shuffle(before, 2)
    return x


def loss_of(x: torch.Tensor, batch: Batch) -> torch.Tensor:
    used, whole = batch["used"], batch["error"]
    squares = ((x - batch["truth"]) ** 2 * used).sum(1) / used.sum(1)
    squares = squares[:, None, RIM:-RIM, RIM:-RIM]
    overall = torch.log(squares.mean((1, 2, 3)) + WHOLE_SHARE * whole + UNSEEN)
    blocks = torch.log(functional.avg_pool2d(squares, BLOCK) + UNSEEN).mean((1, 2, 3))
    return ((1 - BLOCK_SHARE) * overall + BLOCK_SHARE * blocks).mean()


@torch.no_grad()
def validate(network: Network, checks: dict[str, list[Batch]]) -> str:
    """Decibels over the solver's result, on the same patches every time."""
    figures = []
    for kind, made in checks.items():
        rng = np.random.default_rng(0)
        batches = (patches(made, rng) for _ in range(4))
        gains = [float(loss_of(b["x"], b) - loss_of(unrolled(network, b), b)) for b in batches]
        figures.append(f"{kind} {np.mean(gains) * 10 / np.log(10):.3f} dB")
    return ", ".join(figures)


def main(arguments: list[str] | None = None) -> None:
    parser = options(__doc__, "finish", SHIPPED)
    parser.add_argument("--drafts", type=Path, default=Path("build/drafts"))
    asked = parser.parse_args(arguments)
    asked.weights.mkdir(parents=True, exist_ok=True)
    machine.set_up()
    network, rng = Network().to(DEVICE, memory_format=torch.channels_last), np.random.default_rng()
    network.load(asked.weights)
    supply, checks = drafts_for(asked, example)
    print(validate(network, checks), flush=True)
    for stage in network.stages if IS_GPU else ():  # the compiler has no complex numbers
        stage.compile(dynamic=False)
    course = Course(network, lambda batch: 2 * loss_of(unrolled(network, batch), batch), RATES)
    for trained in course.run((patches(each, rng) for each in chosen(supply, BATCH, rng)), asked):
        trained.save(asked.weights)
        print(validate(trained, checks), flush=True)


if __name__ == "__main__":
    main()
