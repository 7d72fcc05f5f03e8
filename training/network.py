"""The finish's networks in torch, and their way to and from the ONNX files that ship."""

import warnings
from pathlib import Path

import onnx
import torch
from onnx import numpy_helper
from torch import nn
from torch.nn import functional

from istadeblur.methods.finish.stages import CARRIED, STAGES

TRAITS, HIDDEN, WIDE_STAGES = 10, 32, 2
FINE, COARSE, DEEPEST = 32, 48, 64  # channels; these and the stages set the cost
SPREAD = torch.eye(3).repeat_interleave(4, 0)  # from channels to their folded pixels
GATED = torch.eye(4)[[0] * 4 + [1] * 8]  # luma has its own gates
FIRST_RESTRAINTS = -1.5, 0.0  # logarithms, for the first stage and the last


def _convolution(inputs: int, outputs: int, side: int, stride: int = 1, gain: float = 1):
    layer = nn.Conv2d(inputs, outputs, side, stride, side // 2 * (stride == 1))
    nn.init.normal_(layer.weight, std=gain / (inputs * side**2) ** 0.5)
    nn.init.normal_(layer.bias, std=1e-3)  # the exporter would merge equal ones
    return layer


class Conductor(nn.Module):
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
        self.down = _convolution(FINE, COARSE, 2, 2, 1.4)
        self.coarse = _convolution(COARSE, COARSE, 3, gain=1.4)
        self.deeper = _convolution(COARSE, DEEPEST, 2, 2, 1.4)
        self.deepest = _convolution(DEEPEST, DEEPEST, 3, gain=1.4)
        self.rise = _convolution(DEEPEST, COARSE, 1, gain=0.5)
        self.up = _convolution(COARSE, FINE, 1, gain=0.1)

    def forward(self, fine):
        coarse = _leaky(self.down(fine))
        deepest = _leaky(self.deepest(_leaky(self.deeper(coarse))))
        coarse = _leaky(self.coarse(coarse + _doubled(self.rise(deepest))))
        return fine + _doubled(self.up(coarse))


class Close(nn.Module):
    """One more layer at half size, for about the same cost. Late stages have no use for more."""

    def __init__(self) -> None:
        super().__init__()
        self.again = _convolution(FINE, FINE, 3, gain=0.02)

    def forward(self, fine):
        return torch.relu(self.again(fine) + fine)


class Stage(nn.Module):
    """A small network at half size, some of whose features go on to the next.

    It adds a correction, and turns two gates: back to before the data step, and to the calm A x.
    """

    def __init__(self, number: int) -> None:
        super().__init__()
        self.is_first = number == 0
        self.entry = _convolution(40 if self.is_first else 24, FINE, 3, gain=0.7)
        self.middle = Wide() if number < WIDE_STAGES else Close()
        self.fine = _convolution(FINE, FINE, 3, gain=1.4)
        self.exit = _convolution(FINE, 16, 3, gain=0.02)
        self.recall = _convolution(CARRIED, FINE, 1, gain=0.7)
        self.carry = _convolution(FINE, CARRIED, 1)
        with torch.no_grad():
            self.exit.bias[14:] = -4

    def forward(self, x, before, calm, maps, state):
        """Pictures come folded to half size, with each channel's 2 x 2 pixels as four channels."""
        step = x - before
        # Less its local mean, so that an offset changes nothing.
        mean = _smoothed(_mixed(x, SPREAD.T / 4).contiguous(), 3)
        parts = [0.5 * (x - _mixed(mean, SPREAD)), step]
        if self.is_first:
            swell = 0.3 * (mean[:, :1] - _smoothed(mean[:, :1], 7))
            parts += [0.3 * (x - calm), maps, swell, swell.abs()]
        fine = torch.relu(self.entry(torch.cat(parts, 1)) + self.recall(state))
        fine = torch.relu(self.fine(self.middle(fine)))
        out = self.exit(fine)
        gates = torch.sigmoid(out[:, 12:])
        x = x + out[:, :12] - _mixed(gates, GATED) * step
        return x + _mixed(gates, GATED.roll(2, 1)) * (calm - x), self.carry(fine)


def _mixed(image, matrix):
    """Channels times a matrix. Torch and ONNX Runtime are each fastest at another form of it."""
    if torch.onnx.is_in_onnx_export():
        return functional.conv2d(image, torch.tensor(matrix.tolist())[..., None, None])
    return (image.permute(0, 2, 3, 1) @ matrix.T).permute(0, 3, 1, 2)


def _leaky(features):
    """With a plain ReLU, whole coarse layers die in training."""
    return functional.leaky_relu(features, 0.1)


def _smoothed(image, side: int):
    return functional.avg_pool2d(image, side, 1, side // 2, count_include_pad=False)


def _doubled(image):
    return functional.interpolate(image, scale_factor=2.0)


class Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.conductor = Conductor()
        self.stages = nn.ModuleList(Stage(number) for number in range(STAGES))

    def _files(self, folder: Path) -> dict[Path, nn.Module]:
        stages = {folder / f"stage{n}.onnx": stage for n, stage in enumerate(self.stages, 1)}
        return {folder / "conductor.onnx": self.conductor} | stages

    def save(self, folder: Path, seconds: float) -> None:
        """`seconds` is all the processor time that went into these weights."""
        depths = {"x": 12, "before": 12, "calm": 12, "maps": 2, "state": CARRIED}
        pictures = {name: torch.zeros(1, depth, 8, 8) for name, depth in depths.items()}
        for path, module in self._files(folder).items():
            is_stage, draft = isinstance(module, Stage), path.with_suffix(".part")
            inputs = pictures if is_stage else {"traits": torch.zeros(1, TRAITS)}
            with warnings.catch_warnings(action="ignore"):  # the newer exporter renames weights
                torch.onnx.export(
                    module,
                    tuple(inputs.values()),
                    draft,
                    input_names=list(inputs),
                    dynamic_axes={n: {2: f"{n} Y", 3: f"{n} X"} for n in inputs if is_stage},
                    do_constant_folding=False,
                    opset_version=17,
                    dynamo=False,
                )
            model = onnx.load(draft, "protobuf")
            onnx.helper.set_model_props(model, {"seconds": f"{seconds:.0f}"})
            onnx.save(model, draft, "protobuf")
            draft.replace(path)

    def load(self, folder: Path) -> float:
        """The weights that `save` left there, if any, and their seconds."""
        seconds = 0.0
        for path, module in self._files(folder).items():
            if path.exists():
                model = onnx.load(path)
                stored = {t.name: numpy_helper.to_array(t) for t in model.graph.initializer}
                module.load_state_dict({n: torch.tensor(stored[n]) for n in module.state_dict()})
                seconds = float(model.metadata_props[0].value)
        return seconds
