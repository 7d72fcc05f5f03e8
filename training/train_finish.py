"""Train the finish: python training/train_finish.py PHOTOS [--hours H].

It runs on one core, goes on from the weights in --weights, and saves them there as it goes. Drafts
are simulated along the way, and kept in --drafts. Every twelfth photo is used only to validate.
"""

import argparse
import pickle
import time
from pathlib import Path

import drafts
import numpy as np
import photos
import torch
from course import Course
from network import Network
from torch.nn import functional

from istadeblur import psf
from istadeblur.methods.finish.stages import CARRIED, SHIPPED, SMOOTHEST
from istadeblur.optim.operators import roughness

PATCH, BATCH, RIM = 72, 6, 4  # the rim of a patch is not scored
HELD_OUT, VALIDATED, FIRST_DRAFTS = 12, 100, 1000
SIMULATING = 0.15  # of the time, which goes to new drafts
RATE, OTHER_RATE = 0.003, 8e-4
# A part of the loss is in small blocks, where a flat place counts as much as a busy one.
BLOCK, BLOCK_SHARE, UNSEEN = 16, 0.25, 0.01
WHOLE_SHARE = 0.25  # of the whole draft's error is added to a patch's, so that detail counts too


class Drafts:
    def __init__(self, paths: list[Path], folder: Path, numbers: range) -> None:
        self._paths, self._folder, self._numbers = paths, folder, iter(numbers)
        self.made: list[dict] = []
        self.seconds = 0.0  # spent on those that were not in the folder

    def add(self) -> None:
        number = next(self._numbers)
        path, start = self._folder / f"{number}.pickle", time.process_time()
        if not path.exists():
            seed = number if number >= 0 else 10**6 - number
            path.with_suffix(".part").write_bytes(pickle.dumps(drafts.make(self._paths, seed)))
            path.with_suffix(".part").replace(path)
            self.seconds += time.process_time() - start
        for draft in pickle.loads(path.read_bytes()):
            error = np.float32(draft["x"] - draft["truth"]) / draft["unit"]
            wrapped = psf.wrap(draft["psf"], (PATCH, PATCH))
            spectra = np.complex64(np.fft.rfft2([wrapped, wrapped.T]))
            self.made.append(draft | {"error": np.mean(error**2), "spectra": spectra})


def drafts_for(paths: list[Path], folder: Path) -> tuple[Drafts, Drafts]:
    """To fit to, and to validate on."""
    folder.mkdir(parents=True, exist_ok=True)
    held_out = paths[::HELD_OUT]
    checks = Drafts(held_out, folder, range(-VALIDATED, 0))
    fitted = Drafts([p for p in paths if p not in held_out], folder, range(10**6))
    for _ in range(VALIDATED):
        checks.add()
    for _ in range(max(FIRST_DRAFTS, len(list(folder.glob("[0-9]*.pickle"))))):
        fitted.add()
    return fitted, checks


def patches(made: list[dict], rng: np.random.Generator) -> dict[str, torch.Tensor]:
    rows = [_patch(made[number], rng) for number in rng.integers(len(made), size=BATCH)]
    return {name: torch.from_numpy(np.stack([row[name] for row in rows])) for name in rows[0]}


def _patch(draft: dict, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """It is taken as periodic, so a long PSF's echoes wrap around it and keep their strength."""
    top, left = (
        np.clip(rng.integers(-8, n + 8 - PATCH), 0, n - PATCH) for n in draft["x"].shape[1:]
    )
    (way, sign), is_turned = rng.choice([-1, 1], 2), int(rng.integers(2))

    def cut(name: str) -> np.ndarray:
        part = draft[name][:, top : top + PATCH, left : left + PATCH][:, ::way, ::way]
        return (part.mT if is_turned else part).astype(np.float32, order="C")

    spectrum, patch = draft["spectra"][is_turned], {}
    for name in ("x", "calm", "noise", "truth"):
        part = cut(name) / np.float32(draft["unit"])
        patch[name] = np.zeros((3, PATCH, PATCH), np.float32)
        patch[name][: len(part)] = part
        patch[name][1] *= sign  # red and blue change places
    return patch | {
        "maps": cut("maps"),
        "spectrum": spectrum if way > 0 else spectrum.conj(),
        "traits": draft["traits"],
        "used": np.float32(np.arange(3) < len(draft["x"]))[:, None, None],
        "scale": np.float32((draft["level"] / draft["unit"]) ** 2),
        "error": np.float32(draft["error"]),
    }


ROUGH = torch.from_numpy(roughness((PATCH, PATCH)))
TERMS = torch.stack([torch.ones_like(ROUGH), torch.log(ROUGH + SMOOTHEST), ROUGH / 4])
EDGE = torch.minimum(*[(torch.arange(PATCH) + 1.0).flip(ends) for ends in ([], [0])]) / RIM
TAPER = EDGE.clamp(max=1)[:, None] * EDGE.clamp(max=1)


def unrolled(network: Network, batch: dict[str, torch.Tensor]) -> torch.Tensor:
    """The stages of `Learned.improved`, on the error of x, which has no edge to ring at."""
    truth, spectrum = batch["truth"], batch["spectrum"][:, None]
    pull, passed = torch.fft.rfft2(batch["noise"] * TAPER) * spectrum.conj(), spectrum.abs() ** 2
    shares, biases = network.hypernetwork(batch["traits"])
    restraints = batch["scale"].view(-1, 1, 1, 1, 1) * torch.exp(torch.tensordot(shares, TERMS, 1))

    def folded(image: torch.Tensor) -> torch.Tensor:
        return functional.pixel_unshuffle(image, 2).contiguous(memory_format=torch.channels_last)

    x, calm, maps = batch["x"], folded(batch["calm"]), functional.avg_pool2d(batch["maps"], 2)
    before, state = folded(x), torch.zeros(BATCH, CARRIED, PATCH // 2, PATCH // 2)
    for number, stage in enumerate(network.stages):
        restraint = restraints[:, number, [0, 1, 1]]
        spectra = (pull + restraint * torch.fft.rfft2(x - truth)) * (1 / (passed + restraint))
        stepped = truth + torch.fft.irfft2(spectra) * batch["used"]
        before, state = stage(folded(stepped), before, calm, maps, state + biases[:, number])
        x = functional.pixel_shuffle(before, 2)
    return x


def loss_of(x: torch.Tensor, batch: dict[str, torch.Tensor]) -> torch.Tensor:
    used, whole = batch["used"], batch["error"]
    squares = ((x - batch["truth"]) ** 2 * used).sum(1) / used.sum(1)
    squares = squares[:, None, RIM:-RIM, RIM:-RIM]
    overall = torch.log(squares.mean((1, 2, 3)) + WHOLE_SHARE * whole + UNSEEN)
    blocks = torch.log(functional.avg_pool2d(squares, BLOCK) + UNSEEN).mean((1, 2, 3))
    return ((1 - BLOCK_SHARE) * overall + BLOCK_SHARE * blocks).mean()


def validate(network: Network, made: list[dict]) -> str:
    """Decibels over the solver's result, on the same patches every time."""
    gains = {}
    for kind in sorted({draft["kind"] for draft in made}):
        rng, rows = np.random.default_rng(0), [d for d in made if d["kind"] == kind]
        for _ in range(16):
            batch = patches(rows, rng)
            with torch.no_grad():
                gain = loss_of(batch["x"], batch) - loss_of(unrolled(network, batch), batch)
            gains.setdefault(kind, []).append(float(gain) * 10 / np.log(10))
    return ", ".join(f"{kind} {np.mean(each):.3f} dB" for kind, each in gains.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path)
    parser.add_argument("--hours", type=float, default=4)
    parser.add_argument("--weights", type=Path, default=SHIPPED)
    parser.add_argument("--drafts", type=Path, default=Path("build/drafts"))
    parser.add_argument("--rate", type=float, default=1, help="times the usual learning rate")
    asked = parser.parse_args()
    asked.weights.mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)

    network = Network().to(memory_format=torch.channels_last)
    earlier = network.load(asked.weights)
    train(network, *drafts_for(photos.paths_in(asked.photos), asked.drafts), earlier, asked)


def train(network: Network, fitted: Drafts, checks: Drafts, earlier: float, asked) -> None:
    course = Course(network, asked.rate * RATE, asked.rate * OTHER_RATE)
    mean, rng = course.mean, np.random.default_rng(int(earlier))
    fitted.seconds, start, length = 0.0, time.process_time(), 3600 * asked.hours
    saves = spent = 0
    while spent < length:
        batch = patches(fitted.made, rng)
        course.step(2 * loss_of(unrolled(network, batch), batch), spent / length)
        spent = time.process_time() - start - fitted.seconds
        if fitted.seconds < SIMULATING * spent and length > 600:
            fitted.add()
        if spent > min(600 * (saves + 1), length):
            saves += 1
            mean.save(asked.weights, earlier + spent)
            hours, figures = (earlier + spent) / 3600, validate(mean, checks.made)
            print(f"{hours:.2f} h, {len(fitted.made)} drafts: {figures}", flush=True)


if __name__ == "__main__":
    main()
