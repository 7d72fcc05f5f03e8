"""Train the finish's gate: python training/train_gate.py PHOTOS [--hours H].

It shares --drafts with train_finish.py, and learns what the shipped stages make of them, so run it
after that.
"""

import copy
from pathlib import Path

import machine
import numpy as np
import torch
from course import Batch, Course, options
from machine import DEVICE, IS_GPU, stacked
from network import TRAITS
from parts import convolution, export, leaky, resume, smoothed
from torch import nn
from torch.nn import functional
from train_finish import chosen, drafts_for
from unet import Level

from istadeblur.arrays import block_means
from istadeblur.methods.finish import gate
from istadeblur.methods.finish.draft import Draft
from istadeblur.methods.finish.stages import Learned
from istadeblur.optim.operators import Convolution

WIDTHS, GATES = (16, 32, 48, 64), len(gate.BANDS) + 1
PATCH, BATCH = 96, 64 if IS_GPU else 10
SCORED = 3  # cells a side, in the blocks whose errors are scored
RATES = 0.008, 2e-3
UNSEEN = 0.012  # an error, in the draft's units, in which the contrast is about 1
BLOCK_SHARE, HARM = 0.5, 1.0  # of the loss; and the extra weight of a block that gets worse
GHOSTS = 0.35  # the price of giving way: a little of the blur gains decibels, but shows


class Gate(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.entry = convolution(24, WIDTHS[0], 3, gain=1.4)
        self.levels = Level(*WIDTHS)
        self.bias = nn.Linear(TRAITS, WIDTHS[1])
        self.exit = convolution(WIDTHS[0], GATES, 2, 2, gain=0.1)

    def forward(self, clues, traits):
        half = functional.avg_pool2d(clues, 2)
        near = smoothed(half[:, :3])
        far = smoothed(smoothed(near, 5))
        seen, change = (functional.pixel_unshuffle(clues[:, n : n + 1], 2) for n in (0, 3))
        energy = (half[:, :1] - far[:, :1]) ** 2 + (change * change).mean(1, keepdim=True)
        energy = smoothed(functional.avg_pool2d(energy, 4))
        contrast = functional.interpolate((energy + 0.003**2).sqrt(), None, 4.0, "bilinear")
        # A scene seldom passes the darkest and brightest nearby by much, and stripes do.
        result, coarse = half[:, :1] + half[:, 3:4], functional.avg_pool2d(half[:, :1], 2)
        high, low = (
            sign * functional.interpolate(functional.max_pool2d(sign * coarse, 7, 1, 3), None, 2.0)
            for sign in (1, -1)
        )
        misfit = functional.avg_pool2d(clues[:, 6:7].abs(), 2)
        details = [3 * (seen - near[:, :1]), 2 * (near - far), change, 2 * half[:, 4:6]]
        details += [4 * half[:, 6:7], 4 * misfit, half[:, 8:], 2 * (result - high).relu()]
        details += [2 * (low - result).relu(), result - far[:, :1], 0.3 * (high - low)]
        levels = [
            2 * half[:, 7:8] - 1,
            contrast.log() + 3,
            2 * (far[:, :1] - low) / (high - low + 0.01) - 1,
        ]
        levels += [0.5 * (misfit + 1e-3).log() + 2.5]
        features = torch.cat([torch.cat(details, 1) / contrast, *levels], 1).clamp(-6, 6)
        features = leaky(self.entry(features.contiguous(memory_format=torch.channels_last)))
        features, _ = self.levels(features, self.bias(traits)[..., None, None])
        gates = 1.2 * torch.sigmoid(self.exit(leaky(features)) + 1) - 0.05
        return smoothed(gates.clamp(0, 1))


def example(stored: dict) -> dict[str, np.ndarray]:
    """The clues; and the products of the input's error and the bands, which give any error."""
    x, seen, calm, truth, maps = (
        np.float32(stored[name]) for name in ("x", "seen", "calm", "truth", "maps")
    )
    step, side = gate.step_for(stored["psf"]), min(x.shape[1:])
    blur = Convolution(stored["psf"], x.shape[1:])
    residual = (seen - calm) * np.minimum(2 * maps[0], 1)
    draft = Draft(x, seen, calm, residual, maps, stored["level"], stored["traits"])
    finished = Learned().improved(draft, blur, [range(n + -n % 8) for n in x.shape[1:]])
    cut = side // (gate.CELL * step) * gate.CELL * step
    frame, beyond = np.s_[:cut, :cut], [(0, max(PATCH * step - cut, 0))] * 2
    terms = np.stack([seen - truth, *gate.bands(finished - seen, step)])[..., *frame]
    products = np.einsum("acyx,bcyx->abyx", terms, terms).reshape(-1, cut, cut) / len(x)
    products = block_means(np.pad(products, [(0, 0), *beyond], "symmetric"), gate.CELL * step)
    clues = gate.clues(draft, frame, beyond, step)
    return {"clues": np.float16(clues), "products": products, "traits": stored["traits"]}


def patches(made: list[Batch], rng: np.random.Generator) -> Batch:
    rows, span = [], PATCH // gate.CELL
    for each in made:
        top, left = (int(rng.random() * (n - span + 1)) for n in each["products"].shape[1:])
        cut = {
            name: each[name][:, k * top : k * (top + span), k * left : k * (left + span)]
            for name, k in (("clues", gate.CELL), ("products", 1))
        }
        rows.append(each | cut)
    batch, flips = stacked(rows), [axis for axis in (2, 3) if rng.random() < 0.5]
    axes = (0, 1, *rng.permutation([2, 3]))
    for name in ("clues", "products"):
        batch[name] = batch[name].float().flip(flips).permute(axes).contiguous()
    return batch


def errors(gates: torch.Tensor, products: torch.Tensor) -> torch.Tensor:
    """The mean square of each block."""
    weights = functional.pad(gates, (0, 0, 0, 0, 1, 0), value=1)
    squares = (weights[:, None] * weights[:, :, None]).flatten(1, 2) * products
    return functional.avg_pool2d(squares.sum(1, keepdim=True), SCORED) + UNSEEN**2


def loss_of(gates: torch.Tensor, products: torch.Tensor) -> torch.Tensor:
    after, before = errors(gates, products), errors(0 * gates, products)
    blocks = after.log() + HARM * (after / before).log().relu()
    whole = after.mean((1, 2, 3)).log().mean()
    return BLOCK_SHARE * blocks.mean() + (1 - BLOCK_SHARE) * whole + GHOSTS * (1 - gates).mean()


@torch.no_grad()
def report(network: Gate, checks: dict[str, list[Batch]]) -> None:
    print("| PSF | Gain | Gated | Blocks made worse | Gated |\n|---|---|---|---|---|")
    for kind, made in checks.items():
        rng, rows = np.random.default_rng(0), []
        for batch in (patches(made, rng) for _ in range(8)):
            gates = network(batch["clues"], batch["traits"])
            before, *after = (errors(g, batch["products"]) for g in (0 * gates, gates**0, gates))
            gains = [(before.mean((1, 2, 3)) / e.mean((1, 2, 3))).log10().mean() for e in after]
            rows.append(
                [*map(float, gains), *(float((e > 2 * before).float().mean()) for e in after)]
            )
        plain, kept, worse, still = np.mean(rows, 0)
        print(f"| {kind} | {10 * plain:.2f} dB | {10 * kept:.2f} dB | {worse:.1%} | {still:.1%} |")


def main(arguments: list[str] | None = None) -> None:
    parser = options(__doc__, "gate", gate.SHIPPED)
    parser.add_argument("--drafts", type=Path, default=Path("build/drafts"))
    asked = parser.parse_args(arguments)
    machine.set_up()
    network, rng = Gate().to(DEVICE, memory_format=torch.channels_last), np.random.default_rng()
    resume(network, asked.weights)
    supply, checks = drafts_for(asked, example)
    report(copy.deepcopy(network).eval(), checks)

    def loss(batch: Batch) -> torch.Tensor:
        return loss_of(network(batch["clues"], batch["traits"]), batch["products"])

    inputs = {"clues": torch.zeros(1, 9, 32, 32), "traits": torch.zeros(1, TRAITS)}
    batches = (patches(each, rng) for each in chosen(supply, BATCH, rng))
    for trained in Course(network, loss, RATES).run(batches, asked):
        export(trained, inputs, asked.weights)
        report(trained, checks)


if __name__ == "__main__":
    main()
