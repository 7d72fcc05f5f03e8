"""Train the dense stage: python training/train_dense.py PHOTOS [--hours H] [--moving SHARE].

It goes on from --weights, and saves them there as it goes. A run that was stopped goes on from
--state. It uses a GPU if there is one, and else one core.
"""

import argparse
import copy
import functools
import time
from pathlib import Path

import layers
import numpy as np
import photos
import torch
from course import Course
from dense_network import FILTERS, Dense, Whole, opponent, prepared
from parts import export, resume
from torch.nn import functional

from istadeblur.networks import bank
from istadeblur.networks.dense import SHIPPED

SIDE, PATCH, BATCH, RIM = 256, 128, 6, 2  # the rim of a folded patch is not scored
FIRST_SHOTS, KEPT_SHOTS, NEW_SHOTS = 60, 500, 0.6  # the last, in each step
HELD_OUT, VALIDATED = 18, 10
RATE, OTHER_RATE = 0.006, 1.2e-3
SETTLED = 0.3  # the last share of the time, in which the norms are fixed as they will be in use
CHROMA, MARKING, UNSEEN = 0.4, 0.002, 0.003
SAVE_EVERY = 180  # seconds
# Where it has to be emulated, bfloat16 is ten times slower.
IS_HALVED = torch.cuda.is_available() or torch.cpu.get_capabilities().get("avx512_bf16", False)


@functools.cache
def _spectra(disks: bank.Disks, grid: tuple[int, int]) -> torch.Tensor:
    return torch.as_tensor(bank.spectra(disks, grid))


def filtered(plane: torch.Tensor, disks: bank.Disks) -> torch.Tensor:
    return torch.fft.irfft2(torch.fft.rfft2(plane) * _spectra(disks, tuple(plane.shape)))


def example(paths: list[Path], rng: np.random.Generator, kind: str) -> dict[str, torch.Tensor]:
    """A shot as the network sees it, and what it should answer; channels come last."""
    shot = layers.shoot(paths, rng, SIDE, kind)
    changes = torch.cat(bank.changes(shot.stored, filtered))
    seen, contrast = prepared(shot.stored[None], changes[None])
    wanted = opponent((shot.truth - shot.stored)[None])
    marks = torch.stack([shot.size.log1p(), shot.streak])[None]
    parts = {
        "seen": seen.bfloat16(),
        "contrast": contrast,
        "luma": functional.pixel_unshuffle(wanted[:, :1], 2),
        "chroma": functional.avg_pool2d(wanted[:, 1:], 2),
        "marks": functional.avg_pool2d(marks, 8),
    }
    return {name: part[0].permute(1, 2, 0).contiguous() for name, part in parts.items()}


def patches(made: list[dict], rng: np.random.Generator, side: int, count: int) -> dict:
    rows = []
    for number in rng.integers(len(made), size=count):
        corner, row = 8 * rng.integers((SIDE - side) // 8 + 1, size=2), {}
        for name, part in made[number].items():
            top, left, span = (n * len(part) // SIDE for n in (*corner, side))
            row[name] = part[top : top + span, left : left + span]
        rows.append(row)
    return {name: torch.stack([row[name] for row in rows]).permute(0, 3, 1, 2) for name in rows[0]}


def errors(network: Dense, batch: dict) -> tuple[torch.Tensor, ...]:
    """For each patch: the squared errors of luma and chroma, and the loss of the marks."""
    seen = batch["seen"] if IS_HALVED else batch["seen"].float()
    with torch.autocast(seen.device.type, torch.bfloat16, IS_HALVED):
        luma, chroma, marks = network(seen)
    luma, chroma = (
        (change * batch["contrast"] - batch[name])[..., RIM:-RIM, RIM:-RIM].square().mean((1, 2, 3))
        for name, change in (("luma", luma), ("chroma", chroma))
    )
    # The size has a Laplace distribution, so the network also tells how sure it is of it.
    missed, doubt = (marks[:, 0] - batch["marks"][:, 0]).abs(), marks[:, 1].clamp(-3, 1)
    size = (missed + 0.05) * torch.exp(-doubt) + marks[:, 1].clamp(min=-3)
    share = (marks[:, 2] - batch["marks"][:, 1]).square()
    return luma, chroma, (size + 3 * share).mean((1, 2))


def validate(network: Dense, checks: dict[str, list[dict]]) -> str:
    """Decibels of luma gained, on the same shots every time."""
    figures = []
    for kind, made in checks.items():
        batch = {name: torch.stack([m[name] for m in made]).permute(0, 3, 1, 2) for name in made[0]}
        with torch.no_grad():
            after, _, marking = errors(network, batch)
        before = batch["luma"][..., RIM:-RIM, RIM:-RIM].square().mean((1, 2, 3))
        gain = 10 * torch.log10((before + 1e-5) / (after + 1e-5)).mean()
        figures.append(f"{kind} {gain:.2f} dB ({marking.mean():.2f})")
    return ", ".join(figures)


def save(network: Dense, path: Path, seconds: float) -> None:
    with torch.device("cpu"):
        inputs = {"colours": torch.zeros(1, 3, 32, 32), "changes": torch.zeros(1, FILTERS, 32, 32)}
        export(Whole(copy.deepcopy(network).cpu()), inputs, path, seconds)


def train(network: Dense, paths: list[Path], asked: argparse.Namespace, earlier: float) -> None:
    course, spent = Course(network, asked.rate * RATE, asked.rate * OTHER_RATE), 0.0
    if asked.state.exists():
        course.steps, spent, earlier, states = torch.load(asked.state)
        for part, state in zip(course.parts, states, strict=True):
            part.load_state_dict(state)
    held_out, rng = paths[::HELD_OUT], np.random.default_rng(0)
    kinds = [*layers.STILL, *layers.MOVING]
    checks = {kind: [example(held_out, rng, kind) for _ in range(VALIDATED)] for kind in kinds}
    fitted = [path for path in paths if path not in held_out] or paths
    made, due, rng = [], FIRST_SHOTS, np.random.default_rng([course.steps, int(earlier)])
    clock = time.monotonic if next(network.parameters()).is_cuda else time.process_time
    start, saved, length = clock() - spent, spent, 3600 * asked.hours
    while spent < length:
        due += NEW_SHOTS * asked.batch / BATCH * (asked.patch / PATCH) ** 2
        for _ in range(int(due)):
            made.append(example(fitted, rng, layers.any_kind(rng, asked.moving)))
        made, due = made[-KEPT_SHOTS:], due % 1
        network.train(spent < (1 - SETTLED) * length)
        batch = patches(made, rng, asked.patch, asked.batch)
        luma, chroma, marking = errors(network, batch)
        loss = (luma + CHROMA * chroma + UNSEEN**2).sqrt() + MARKING * marking
        course.step(50 * loss.mean(), spent / length)
        spent = clock() - start
        if spent > min(saved + SAVE_EVERY, length):
            saved, draft = spent, asked.state.with_suffix(".part")
            states = [part.state_dict() for part in course.parts]
            torch.save((course.steps, spent, earlier, states), draft)
            draft.replace(asked.state)
            save(course.mean, asked.weights, earlier + spent)
            figures = validate(course.mean, checks)
            print(f"{(earlier + spent) / 3600:.2f} h, step {course.steps}: {figures}", flush=True)
    asked.state.replace(asked.state.with_suffix(".done"))  # so the next run starts a new schedule


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path)
    parser.add_argument("--hours", type=float, default=4)
    parser.add_argument("--weights", type=Path, default=SHIPPED)
    parser.add_argument("--state", type=Path, default=Path("build/dense.pt"))
    parser.add_argument("--moving", type=float, default=0.12, help="share of shots with movement")
    parser.add_argument("--rate", type=float, default=1, help="times the usual learning rate")
    parser.add_argument("--batch", type=int, default=BATCH)
    parser.add_argument("--patch", type=int, default=PATCH)
    asked = parser.parse_args(arguments)
    asked.state.parent.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    torch.set_default_device("cuda" if torch.cuda.is_available() else "cpu")
    network = Dense().to(memory_format=torch.channels_last)
    earlier = resume(Whole(network), asked.weights)
    train(network, photos.paths_in(asked.photos), asked, earlier)


if __name__ == "__main__":
    main()
