"""Train the network that finds moving things for `istadeblur check`: four minutes on one core.

python training/train_movers.py FOLDER_OF_SHARP_PHOTOS
"""

import io
import sys
from pathlib import Path

import numpy as np
import photos
import torch
from PIL import Image
from scipy import ndimage, signal
from torch import nn
from views import between

from istadeblur import psf
from istadeblur.arrays import block_means
from istadeblur.check import movers

SIDE, SHOTS, STEPS, BATCH = 96, 9000, 4000, 16


def scenes_of(path):
    """Its light at three sizes."""
    grey = Image.open(path).convert("L")
    sizes = [[round(n * side / min(grey.size)) for n in grey.size] for side in (300, 420, 600)]
    return [(np.float32(grey.resize(size, Image.LANCZOS)) / 255) ** 2.2 for size in sizes]


def crop(scene, shape, rng):
    top, left = (rng.integers(n - side + 1) for n, side in zip(scene.shape, shape, strict=True))
    return scene[top : top + shape[0], left : left + shape[1]]


def through(planes, blur):
    weights = np.float32(blur.weights)
    padded = np.pad(planes, [(0, 0), *((n // 2, n // 2) for n in weights.shape)], "reflect")
    return signal.fftconvolve(padded, weights[None], "valid", (1, 2)).clip(0)


def thing(scenes, shape, rng):
    """Its light and its cover. It is a few ovals, cut from photos, and may be nearly plain."""
    layer, centre = np.zeros((2, *shape), np.float32), rng.uniform(0.15, 0.85, 2) * shape
    size, places = between(7, 40, rng), np.indices(shape, np.float32).T
    for _ in range(rng.integers(1, 4)):
        radii = size * np.exp(rng.uniform(-0.8, 0.6, 2))
        is_in = (np.sum(((places - centre - rng.normal(0, size / 2, 2)) / radii) ** 2, -1) < 1).T
        light = crop(scenes[rng.integers(len(scenes))], shape, rng)
        light = light + rng.random() ** 2 * (between(0.01, 0.9, rng) - light)
        layer[:, is_in] = light[is_in], np.ones(is_in.sum())
    return layer


def shot(scenes, shape, count, may_move, rng):
    """Grey values of order 1, and the cells where a thing moved. Defocus is no movement."""
    whole = scenes[rng.integers(len(scenes))]
    light, moved = crop(whole, shape, rng)[None], np.zeros(shape)
    if rng.random() < 0.2:
        light = through(light, psf.disk(between(1, 9, rng)))
    for _ in range(count):
        layer = thing(scenes, shape, rng)
        if may_move and rng.random() < 0.55:
            layer = through(layer, psf.motion(between(5, 32, rng), rng.normal(0, 35)))
            moved = np.maximum(moved, layer[1])
        else:
            layer = through(layer, psf.disk(between(0.6, 1 if rng.random() < 0.7 else 6, rng)))
            moved *= 1 - layer[1]
        light = light * (1 - layer[1]) + layer[0]
    shown = light[0].clip(0) ** (1 / 2.2) + between(5e-4, 0.012, rng) * rng.normal(size=shape)
    shown += rng.uniform(-0.6, 0.8) * (shown - ndimage.gaussian_filter(shown, 0.8))
    image, file = Image.fromarray(np.uint8(255 * shown.clip(0, 1) + 0.5)), io.BytesIO()
    image.save(file, "JPEG", quality=int(min(rng.integers(80, 115), 100)))
    contrast = 4 * 255 * rng.uniform(0.15, 0.3)
    return np.float32(Image.open(file)) / contrast, block_means(moved, movers.CELL) > 0.25


def train(scenes, rng):
    shots = [shot(scenes, (SIDE, SIDE), rng.integers(3), True, rng) for _ in range(SHOTS)]
    greys, truths = (np.float32(each) for each in zip(*shots, strict=True))
    layers, inputs = [], 2
    for channels, side, stride, dilation in movers.LAYERS:
        rim = ((side - 1) * dilation + 1 - stride) // 2
        layers += [
            nn.Conv2d(inputs, channels, side, stride, rim, dilation, padding_mode="replicate")
        ]
        layers += [nn.BatchNorm2d(channels), nn.ReLU()] * (channels > 1)
        inputs = channels
    network = nn.Sequential(*layers)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 1e-2, STEPS, pct_start=0.1)
    for _ in range(STEPS):
        chosen, flips = rng.integers(SHOTS, size=BATCH), [a for a in (1, 2) if rng.random() < 0.5]
        seen = [movers.steps(each * rng.choice([-1, 1])) for each in np.flip(greys[chosen], flips)]
        truth = torch.as_tensor(np.flip(truths[chosen], flips).copy())
        odds = network(torch.as_tensor(np.stack(seen)))[:, 0]
        optimiser.zero_grad()
        nn.functional.binary_cross_entropy_with_logits(odds, truth).backward()
        optimiser.step()
        schedule.step()
    network.eval()
    fused = [*map(nn.utils.fuse_conv_bn_eval, layers[:-1:3], layers[1::3]), layers[-1]]
    named = (
        (number, *pair) for number, each in enumerate(fused) for pair in each.named_parameters()
    )
    np.savez(movers.WEIGHTS, **{f"{name} {n}": value.detach().numpy() for n, name, value in named})


def report(scenes, rng):
    shots = [shot(scenes, (296, 296), 3, number % 2, rng) for number in range(200)]
    for name, is_wanted in ("a thing that moved", lambda n: n >= 12), ("none", lambda n: n == 0):
        found = [bool(movers.find_mover(grey)) for grey, truth in shots if is_wanted(truth.sum())]
        print(f"Of {len(found)} held-out shots with {name}, {np.mean(found):.0%} get a box.")


if __name__ == "__main__":
    torch.manual_seed(0)
    torch.set_num_threads(1)
    paths, rng, parts = photos.paths_in(Path(sys.argv[1])), np.random.default_rng(0), ([], [])
    for number, path in enumerate(paths):
        parts[photos.is_held_out(number, paths)].extend(scenes_of(path))
    train(parts[0], rng)
    report(parts[1], rng)
    greys = (np.float32(Image.open(path).convert("L")) for path in paths)
    wrong = [bool(movers.find_mover(grey / (4 * grey.std()))) for grey in greys]
    print(f"Of the {len(paths)} photos as they are, {np.mean(wrong):.0%} get a box.")
