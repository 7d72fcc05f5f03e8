"""Train the dense stage: python training/train_dense.py PHOTOS [--hours H]."""

import functools
import itertools
import time
from collections.abc import Iterator
from pathlib import Path

import layers
import machine
import numpy as np
import photos
import torch
from course import Batch, Course, options
from dense_network import FILTERS, OPPONENT, Dense, Whole
from machine import DEVICE, IS_GPU, Supply, stacked
from parts import export, mixed, resume
from torch.nn import functional
from views import pick

from istadeblur.networks import bank
from istadeblur.networks.dense import CELL

WEIGHTS = Path(__file__).with_name("dense.onnx")  # quantise_dense.py ships them
SIDE, RIM = 256, 2  # the rim of a folded patch is not scored
PATCH, BATCH, KEPT_SHOTS = (192, 32, 12_000) if IS_GPU else (160, 4, 1000)
FIRST_SHOTS, HELD_OUT, VALIDATED = 60, 18, 32
RATES = 0.006, 1.2e-3
CHROMA, MARKING, UNSEEN = 0.4, 0.002, 0.003
KINDS = layers.STILL | layers.MOVING


def example(paths: list[Path], number: int) -> list[dict[str, np.ndarray]]:
    """Numbers under zero only validate, one kind after the other."""
    rng, (fitted, held_out) = np.random.default_rng(abs(number)), photos.parted(paths, HELD_OUT)
    if number < 0:
        shot = layers.shoot(held_out, rng, SIDE, list(KINDS)[number // VALIDATED])
    else:
        shot = layers.shoot(fitted, rng, SIDE, pick(KINDS, rng))
    marks = torch.stack([shot.size.log1p(), shot.streak, *shot.direction])
    parts = {
        "stored": (255 * shot.stored).round().byte(),
        "wanted": (shot.truth - shot.stored).half(),
        "marks": functional.avg_pool2d(marks, CELL),
    }
    return [{name: part.numpy() for name, part in parts.items()}]


@functools.cache
def _spectra(disks: bank.Disks, grid: tuple[int, int]) -> torch.Tensor:
    return torch.as_tensor(bank.spectra(disks, grid), device=DEVICE)[:, None]


def filtered(planes: torch.Tensor, disks: bank.Disks) -> torch.Tensor:
    return torch.fft.irfft2(torch.fft.rfft2(planes) * _spectra(disks, tuple(planes.shape[1:])))


def batch_of(shots: list[Batch]) -> Batch:
    batch = stacked(shots)
    colours = batch.pop("stored") / 255
    changes = torch.cat(bank.changes(colours.transpose(0, 1), filtered)).transpose(0, 1)
    return batch | {"colours": colours, "changes": changes}


def patches(supply: Supply, rng: np.random.Generator) -> Iterator[Batch]:
    made = supply.take(FIRST_SHOTS)
    while True:
        made += supply.ready(BATCH // 2)  # more would only keep the cores busy
        del made[:-KEPT_SHOTS]
        batch = batch_of([made[number] for number in rng.integers(len(made), size=BATCH)])
        corner = CELL * rng.integers((SIDE - PATCH) // CELL + 1, size=2)
        flips = [axis for axis in (2, 3) if rng.random() < 0.5]
        batch["marks"][:, -1] *= (-1) ** len(flips)
        for name, part in batch.items():
            top, left, span = (n * part.shape[-1] // SIDE for n in (*corner, PATCH))
            batch[name] = part[..., top : top + span, left : left + span].flip(flips).contiguous()
        yield batch


def errors(network: Dense, batch: Batch) -> tuple[torch.Tensor, ...]:
    """For each patch: the squared errors of luma and chroma, and the loss of the marks."""
    luma, chroma, marks = network(batch["colours"], batch["changes"])
    wanted = mixed(batch["wanted"].float(), OPPONENT)
    luma = luma - functional.pixel_unshuffle(wanted[:, :1], 2)
    chroma = chroma - functional.avg_pool2d(wanted[:, 1:], 2)
    luma, chroma = (e[..., RIM:-RIM, RIM:-RIM].square().mean((1, 2, 3)) for e in (luma, chroma))
    # The size has a Laplace distribution, so the network also tells how sure it is of it.
    missed, doubt = (marks[:, 0] - batch["marks"][:, 0]).abs(), marks[:, 1].clamp(-3, 1)
    size = (missed + 0.05) * torch.exp(-doubt) + marks[:, 1].clamp(min=-3)
    streak = (marks[:, 2:] - batch["marks"][:, 1:]).square().sum(1)
    return luma, chroma, (size + 4 * streak).mean((1, 2))


def loss_of(network: Dense, batch: Batch) -> torch.Tensor:
    luma, chroma, marking = errors(network, batch)
    return 50 * ((luma + CHROMA * chroma + UNSEEN**2).sqrt() + MARKING * marking).mean()


@torch.no_grad()
def validate(network: Dense, checks: dict[str, list[Batch]]) -> str:
    """Decibels of luma gained, and the loss of the marks, on the same shots every time."""
    figures = []
    for kind, shots in checks.items():
        batch = batch_of(shots)
        after, _, marking = errors(network, batch)
        luma = mixed(batch["wanted"].float(), OPPONENT)[
            :, 0, 2 * RIM : -2 * RIM, 2 * RIM : -2 * RIM
        ]
        gain = 10 * torch.log10((luma.square().mean((1, 2)) + 1e-5) / (after + 1e-5)).mean()
        figures.append(f"{kind} {gain:.2f} dB ({marking.mean():.2f})")
    return ", ".join(figures)


def save(network: Dense, path: Path) -> None:
    inputs = {"colours": torch.zeros(1, 3, 64, 64), "changes": torch.zeros(1, FILTERS, 64, 64)}
    export(Whole(network), inputs, path)


def main(arguments: list[str] | None = None) -> None:
    asked = options(__doc__, "dense", WEIGHTS).parse_args(arguments)
    machine.set_up()
    paths, seed = photos.paths_in(asked.photos), time.time_ns()  # a resumed run needs new shots
    numbers = itertools.chain(range(-VALIDATED * len(KINDS), 0), itertools.count(seed))
    supply = Supply(functools.partial(example, paths), numbers, asked.workers)
    network = Dense().to(DEVICE, memory_format=torch.channels_last)
    resume(Whole(network), asked.weights)
    checks = {kind: supply.take(VALIDATED) for kind in KINDS}
    loss = functools.partial(torch.compile(loss_of, disable=not IS_GPU), network)
    batches = patches(supply, np.random.default_rng(seed))
    for trained in Course(network, loss, RATES).run(batches, asked):
        save(trained, asked.weights)
        print(validate(trained, checks), flush=True)


if __name__ == "__main__":
    main()
