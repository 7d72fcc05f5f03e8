"""The finish's networks in torch."""

from pathlib import Path

import torch
from machine import DEVICE, halved
from parts import convolution, doubled, export, leaky, mixed, resume, smoothed
from torch import nn

from istadeblur.methods.finish.stages import CARRIED, STAGES

TRAITS, HIDDEN, WIDE_STAGES = 10, 32, 2
FINE, COARSE, DEEPEST = 32, 48, 64  # channels; these and the stages set the cost
SPREAD = torch.eye(3).repeat_interleave(4, 0).to(DEVICE)  # from channels to their folded pixels
GATED = torch.eye(4)[[0] * 4 + [1] * 8].to(DEVICE)  # luma has its own gates
FIRST_RESTRAINTS = -1.5, 0.0  # logarithms, for the first stage and the last


class Hypernetwork(nn.Module):
    """From a draft's traits to each data step's restraint, and a bias for each network."""

    def __init__(self) -> None:
        super().__init__()
        self.hidden = nn.Linear(TRAITS, HIDDEN)
        self.restraints = nn.Linear(HIDDEN, STAGES * 6)
        self.biases = nn.Linear(HIDDEN, STAGES * CARRIED)
        with torch.no_grad():
            self.restraints.weight.zero_()
            first = self.restraints.bias.zero_().view(STAGES, 2, 3)
            first[..., 0] = torch.linspace(*FIRST_RESTRAINTS, STAGES)[:, None]
            first[:, 1, 0] += 1  # chroma has less detail
            first[..., 1] = 0.3

    def forward(self, traits):
        hidden = torch.tanh(self.hidden(traits))
        restraints = self.restraints(hidden).reshape(-1, STAGES, 2, 3)
        return restraints, self.biases(hidden).reshape(-1, STAGES, CARRIED, 1, 1)


class Wide(nn.Module):
    """Features at a quarter and an eighth of the size, where ripples and blotches show."""

    def __init__(self) -> None:
        super().__init__()
        self.down = convolution(FINE, COARSE, 2, 2, 1.4)
        self.coarse = convolution(COARSE, COARSE, 3, gain=1.4)
        self.deeper = convolution(COARSE, DEEPEST, 2, 2, 1.4)
        self.deepest = convolution(DEEPEST, DEEPEST, 3, gain=1.4)
        self.rise = convolution(DEEPEST, COARSE, 1, gain=0.5)
        self.up = convolution(COARSE, FINE, 1, gain=0.1)

    def forward(self, fine):
        coarse = leaky(self.down(fine))
        deepest = leaky(self.deepest(leaky(self.deeper(coarse))))
        coarse = leaky(self.coarse(coarse + doubled(self.rise(deepest))))
        return fine + doubled(self.up(coarse))


class Close(nn.Module):
    """One more layer at half size, for about the same cost. Late stages have no use for more."""

    def __init__(self) -> None:
        super().__init__()
        self.again = convolution(FINE, FINE, 3, gain=0.02)

    def forward(self, fine):
        return torch.relu(self.again(fine) + fine)


class Stage(nn.Module):
    """A small network at half size, some of whose features go on to the next.

    It adds a correction, and turns two gates: back to before the data step, and to the calm A x.
    """

    def __init__(self, number: int) -> None:
        super().__init__()
        self.is_first = number == 0
        self.entry = convolution(40 if self.is_first else 24, FINE, 3, gain=0.7)
        self.middle = Wide() if number < WIDE_STAGES else Close()
        self.fine = convolution(FINE, FINE, 3, gain=1.4)
        self.exit = convolution(FINE, 16, 3, gain=0.02)
        self.recall = convolution(CARRIED, FINE, 1, gain=0.7)
        self.carry = convolution(FINE, CARRIED, 1)
        with torch.no_grad():
            self.exit.bias[14:] = -4

    def forward(self, x, before, calm, maps, state):
        """Pictures come folded to half size, with each channel's 2 x 2 pixels as four channels."""
        step = x - before
        # Less its local mean, so that an offset changes nothing.
        mean = smoothed(mixed(x, SPREAD.T / 4).contiguous(), 3)
        parts = [0.5 * (x - mixed(mean, SPREAD)), step]
        if self.is_first:
            swell = 0.3 * (mean[:, :1] - smoothed(mean[:, :1], 7))
            parts += [0.3 * (x - calm), maps, swell, swell.abs()]
        with halved(x):
            fine = torch.relu(self.entry(torch.cat(parts, 1)) + self.recall(state))
            fine = torch.relu(self.fine(self.middle(fine)))
            out, state = self.exit(fine).float(), self.carry(fine).float()
        gates = torch.sigmoid(out[:, 12:])
        x = x + out[:, :12] - mixed(gates, GATED) * step
        return x + mixed(gates, GATED.roll(2, 1)) * (calm - x), state


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.hypernetwork = Hypernetwork()
        self.stages = nn.ModuleList(Stage(number) for number in range(STAGES))

    def _files(self, folder: Path) -> dict[Path, nn.Module]:
        stages = {folder / f"stage{n}.onnx": stage for n, stage in enumerate(self.stages, 1)}
        return {folder / "hypernetwork.onnx": self.hypernetwork} | stages

    def save(self, folder: Path) -> None:
        depths = {"x": 12, "before": 12, "calm": 12, "maps": 2, "state": CARRIED}
        pictures = {name: torch.zeros(1, depth, 8, 8) for name, depth in depths.items()}
        for path, module in self._files(folder).items():
            inputs = pictures if isinstance(module, Stage) else {"traits": torch.zeros(1, TRAITS)}
            export(module, inputs, path)

    def load(self, folder: Path) -> None:
        for path, module in self._files(folder).items():
            resume(module, path)
