"""The dense stage's network in torch. It works on 2 x 2 pixels folded into channels."""

import torch
from machine import DEVICE, halved
from parts import convolution, leaky, mixed, smoothed
from torch import nn
from torch.nn import functional
from unet import Gated, Level, normalised

from istadeblur.imaging.units import LUMA
from istadeblur.networks import bank

# Channels of the two U-Nets, at half size and at each halving after it.
READER, MENDER = (32, 64, 96, 128), (48, 80, 128, 192)
FILTERS, CLUES, PLAIN = len(bank.ON_LIGHT + bank.ON_VALUES), 16, 8
# log(1 + size), the log of its likely error and movement's share; then two for its direction,
# which only teach.
MARKS, TAUGHT = 3, 5
FAINTEST, USUAL = 0.006, 0.1  # contrasts: the least that a place is divided by; the plain unit
RED, GREEN, BLUE = LUMA.tolist()
_TO_OPPONENT = [[RED, GREEN, BLUE], [1 - RED, -GREEN, -BLUE], [-RED, -GREEN, 1 - BLUE]]
OPPONENT = torch.tensor(_TO_OPPONENT, device=DEVICE)  # luma, and red and blue less luma
SPREAD = torch.eye(FILTERS).repeat_interleave(4, 0).to(DEVICE)  # to each filter's folded pixels
SUMMED = torch.eye(4).repeat(1, FILTERS).to(DEVICE)


def prepared(colours, changes):
    """What the network sees, mostly over each place's contrast; that; and the plain picture.

    Blur shows in the ratios of details, so a dim place then teaches as much as a bright one. But a
    long streak carries light between places whose contrasts differ.
    """
    planes = mixed(colours, OPPONENT)
    half, folded = functional.avg_pool2d(planes, 2), functional.pixel_unshuffle(planes[:, :1], 2)
    near = smoothed(half)
    far = smoothed(smoothed(near))
    detail, band = folded - near[:, :1], near - far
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
    wide = functional.interpolate(
        smoothed(functional.avg_pool2d(half, 4), 5), None, 4.0, "bilinear"
    )
    plain = [folded - wide[:, :1], 2 * (half - wide)[:, 1:], contrast, 0.3 * wide[:, :1]]
    seen = torch.cat([details, slopes, *levels, offered], 1).clamp(-8, 8)
    return seen, contrast, torch.cat(plain, 1) / USUAL


class Dense(nn.Module):
    """One U-Net reads the blur and weighs the bank's results. A larger one mends their sum."""

    def __init__(self) -> None:
        super().__init__()
        self.entry = convolution(CLUES + 4 * FILTERS, READER[0], 1, gain=1.4)
        self.look = normalised(READER[0])
        self.levels = Level(*READER, deep=1)
        self.marks_exit = convolution(READER[2], TAUGHT, 1, gain=0.1)
        self.choose = normalised(READER[0])
        self.weights_exit = convolution(READER[0], FILTERS, 1, gain=0.03)
        self.again = convolution(READER[0] + CLUES + 8 + PLAIN, MENDER[0], 1, gain=1.2)
        self.mend = normalised(MENDER[0])
        pairs = zip(READER[1:], MENDER[1:], strict=True)
        self.links = nn.ModuleList(convolution(*pair, 1, gain=0.1) for pair in pairs)
        self.mender = Level(*MENDER, deep=2, block=Gated)
        self.last = normalised(MENDER[0])
        self.exit = convolution(MENDER[0], 24, 1, gain=0.03)

    def forward(self, colours, changes):
        """The change of folded luma and of chroma; and the marks, at an eighth."""
        seen, contrast, plain = prepared(colours, changes)
        seen = seen.contiguous(memory_format=torch.channels_last)
        clues, offered = seen[:, :CLUES], seen[:, CLUES:]
        with halved(seen):
            features, levels = self.levels(leaky(self.look(leaky(self.entry(seen)))))
            marks, features = self.marks_exit(levels[1]), leaky(self.choose(features))
            blend = mixed(mixed(self.weights_exit(features), SPREAD) * offered, SUMMED)
            both = [blend, blend * contrast / USUAL]
            features = self.again(torch.cat([features, clues, *both, plain], 1))
            links = [link(level) for link, level in zip(self.links, levels, strict=True)]
            features, _ = self.mender(features + leaky(self.mend(features)), *links)
            out = self.exit(leaky(self.last(features))).float()
        luma = blend * (2 + out[:, 4:8]) + out[:, :4]
        led = (0.5 + out[:, 12:13]) * clues[:, 9:11] * luma.mean(1, keepdim=True)
        chroma = 0.3 * out[:, 8:10] + out[:, 10:11] * clues[:, 4:6] + out[:, 11:12] * clues[:, 7:9]
        luma = luma * contrast + USUAL / 3 * out[:, 13:17]
        return luma, (chroma + led) * contrast + USUAL / 6 * out[:, 17:19], marks.float()


class Whole(nn.Module):
    """What ships: from colours and the bank's changes, to the colours' change and the marks."""

    def __init__(self, network: Dense) -> None:
        super().__init__()
        self.network = network

    def forward(self, colours, changes):
        luma, chroma, marks = self.network(colours, changes)
        planes = (
            functional.pixel_shuffle(luma, 2),
            functional.interpolate(chroma, None, 2.0, "bilinear"),
        )
        return mixed(torch.cat(planes, 1), OPPONENT.cpu().inverse()), marks[:, :MARKS]
