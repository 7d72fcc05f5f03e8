"""The dense stage's network in torch. It works on 2 x 2 pixels folded into channels."""

import torch
from parts import convolution, leaky, mixed, smoothed
from torch import nn
from torch.nn import functional
from unet import Level, normalised

from istadeblur.imaging.units import LUMA
from istadeblur.networks import bank

WIDTHS, POLISH = (32, 64, 96, 128), 48  # channels, at half size and at each halving after it
FILTERS, CLUES = len(bank.ON_LIGHT + bank.ON_VALUES), 16
MARKS = 3  # log(1 + size), the log of its likely error, and movement's share
FAINTEST = 0.006  # of the contrast that a place is divided by
RED, GREEN, BLUE = LUMA.tolist()
OPPONENT = torch.tensor([[RED, GREEN, BLUE], [1 - RED, -GREEN, -BLUE], [-RED, -GREEN, 1 - BLUE]])


def opponent(colours):
    """Luma, and red and blue less luma."""
    return functional.conv2d(colours, OPPONENT.to(colours.device)[..., None, None])


def prepared(colours, changes):
    """What the network sees, and each place's contrast, which that has been divided by.

    Blur shows in the ratios of details, so a dim place then teaches as much as a bright one.
    """
    planes = opponent(colours)
    half = functional.avg_pool2d(planes, 2)
    near = smoothed(half)
    far = smoothed(smoothed(near))
    detail, band = functional.pixel_unshuffle(planes[:, :1], 2) - near[:, :1], near - far
    energy = (detail * detail).mean(1, keepdim=True) + (band * band).sum(1, keepdim=True)
    energy = smoothed(functional.avg_pool2d(energy, 4))
    contrast = functional.interpolate((energy + FAINTEST**2).sqrt(), None, 4.0, "bilinear")
    # Across an edge, colour changes in step with luma.
    moments = smoothed((half - far) * (half - far)[:, :1])
    slopes = moments[:, 1:] / (moments[:, :1] + 1e-4)
    white = functional.max_pool2d(colours.amax(1, keepdim=True), 2)
    levels = [4 * near[:, :1] - 2, 4 * near[:, 1:], contrast.log() + 3.5, (20 * white - 18).relu()]
    details = torch.cat([detail, 2 * (half - near)[:, 1:], 2 * band], 1) / contrast
    offered = functional.pixel_unshuffle(changes, 2) / (2 * contrast)
    return torch.cat([details, slopes, *levels, offered], 1).clamp(-8, 8), contrast


class Dense(nn.Module):
    """A U-Net weighs the bank's results place by place; a smaller one mends their sum."""

    def __init__(self) -> None:
        super().__init__()
        fine = WIDTHS[0]
        self.entry = convolution(CLUES + 4 * FILTERS, fine, 1, gain=1.4)
        self.look = normalised(fine)
        self.levels = Level(*WIDTHS)
        self.marks_exit = convolution(WIDTHS[2], MARKS, 1, gain=0.1)
        self.choose = normalised(fine)
        self.weights_exit = convolution(fine, FILTERS, 1, gain=0.03)
        self.again = convolution(fine + CLUES + 4, fine, 1, gain=1.2)
        self.mend = normalised(fine)
        self.polish = Level(fine, POLISH)
        self.last = normalised(fine)
        self.exit = convolution(fine, 16, 1, gain=0.03)

    def forward(self, seen):
        """The change of folded luma and of chroma, in contrasts; and the marks, at an eighth."""
        clues, offered = seen[:, :CLUES], seen[:, CLUES:]
        features, levels = self.levels(leaky(self.look(leaky(self.entry(seen)))))
        features = leaky(self.choose(features))
        fold = torch.eye(FILTERS).repeat_interleave(4, 0)
        weights = mixed(self.weights_exit(features), fold)
        blend = mixed(weights * offered, torch.eye(4).repeat(1, FILTERS))
        features = self.again(torch.cat([features, clues, blend], 1))
        features, _ = self.polish(features + leaky(self.mend(features)))
        out = self.exit(leaky(self.last(features))).float().contiguous()
        clues = clues[:, 4:11].float().contiguous()
        luma = blend.float().contiguous() * (2 + out[:, 4:8]) + out[:, :4]
        led = clues[:, 5:7] * luma.mean(1, keepdim=True)
        chroma = 0.3 * out[:, 8:10] + out[:, 10:11] * clues[:, :2] + out[:, 11:12] * clues[:, 3:5]
        return luma, chroma + (0.5 + out[:, 12:13]) * led, self.marks_exit(levels[1]).float()


class Whole(nn.Module):
    """What ships: from colours and the bank's changes, to the colours' change and the marks."""

    def __init__(self, network: Dense) -> None:
        super().__init__()
        self.network = network

    def forward(self, colours, changes):
        seen, contrast = prepared(colours, changes)
        luma, chroma, marks = self.network(seen)
        luma = functional.pixel_shuffle(luma * contrast, 2)
        chroma = functional.interpolate(chroma * contrast, None, 2.0, "bilinear")
        back = torch.tensor(OPPONENT.inverse().tolist())[..., None, None]
        return functional.conv2d(torch.cat([luma, chroma], 1), back), marks
