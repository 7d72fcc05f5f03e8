"""A U-Net of residual blocks."""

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


class Level(nn.Module):
    """One level of a U-Net, with all those below it."""

    def __init__(self, above: int, width: int, *below: int) -> None:
        super().__init__()
        self.down, self.before = convolution(above, width, 2, 2), Residual(width)
        self.below = Level(width, *below) if below else None
        self.after = Residual(width) if below else None
        self.up = convolution(width, above, 1, gain=0.5)

    def forward(self, above, added=None):
        """Also the features of each level, from this one down. `added` joins the first."""
        features, deeper = self.down(above), []
        features = self.before(features if added is None else features + added)
        if self.below:
            features, deeper = self.below(features)
            features = self.after(features)
        return above + doubled(self.up(features)), [features, *deeper]
