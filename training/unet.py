"""A U-Net of residual blocks."""

import torch
from parts import convolution, doubled, leaky
from torch import nn


def normalised(width: int) -> nn.Module:
    """Without the norm, whole layers die in training. ONNX Runtime folds it into the weights."""
    layer = convolution(width, width, 3, gain=1.4)
    layer.bias = None
    return nn.Sequential(layer, nn.BatchNorm2d(width, momentum=0.02))


class Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first = normalised(width)
        self.second = convolution(width, width, 3, gain=0.3)

    def forward(self, features):
        return features + self.second(leaky(self.first(features)))


class Gated(Residual):
    """A filter that follows the blur is a product of features, which sums imitate poorly."""

    def __init__(self, width: int) -> None:
        super().__init__(width)
        self.gate = convolution(width, width, 1)

    def forward(self, features):
        inner = leaky(self.first(features))
        return features + self.second(inner * torch.sigmoid(self.gate(inner)))


class Level(nn.Module):
    """One level of a U-Net, with all those below it. The lowest `deep` have one more block."""

    def __init__(self, above: int, width: int, *below: int, deep: int = 0, block=Residual) -> None:
        super().__init__()
        self.down, self.before = convolution(above, width, 2, 2), block(width)
        self.below = Level(width, *below, deep=deep, block=block) if below else None
        self.after = block(width) if below else None
        self.more = block(width) if len(below) < deep else nn.Identity()
        self.up = convolution(width, above, 1, gain=0.5)

    def forward(self, above, *added):
        """Also the features of each level, from this one down. One of `added` joins each."""
        features, deeper = self.down(above), []
        features = self.before(features + added[0] if added else features)
        if self.below:
            features, deeper = self.below(features, *added[1:])
            features = self.after(features)
        features = self.more(features)
        return above + doubled(self.up(features)), [features, *deeper]
