"""Ship the dense network in 8-bit integers: python training/quantise_dense.py PHOTOS.

It reads dense.onnx beside it, replaces the package's two files, and prints what the rounding costs.
"""

import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import layers
import numpy as np
import onnx
import photos
from onnxruntime import quantization
from parts import halve
from train_dense import HELD_OUT, KINDS, SIDE, WEIGHTS

from istadeblur.imaging.units import LUMA
from istadeblur.networks import dense
from istadeblur.render.dense import change_of

CALIBRATED, CHECKED = 10 * len(KINDS), 40 * len(KINDS)  # shots
NARROWEST = 64  # channels; narrower convolutions work near full size, where rounding shows as grain
KEPT = 99.99  # percent of the features lie within the integers' range


def shots(paths: list[Path], numbers: range) -> list[layers.Layered]:
    kinds = list(KINDS)
    return [
        layers.shoot(paths, np.random.default_rng(n), SIDE, kinds[n % len(kinds)]) for n in numbers
    ]


class Calibration(quantization.CalibrationDataReader):
    def __init__(self, examples: list[layers.Layered]) -> None:
        self._feeds = (dense.feeds(shot.stored.numpy()) for shot in examples)

    def get_next(self) -> dict | None:
        return next(self._feeds, None)


def quantise(examples: list[layers.Layered], whole: Path, reader: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "plain.onnx")
        quantization.quant_pre_process(WEIGHTS, plain, skip_symbolic_shape=True)
        graph = onnx.load(plain).graph
        ends = ([each.name for each in part] for part in (graph.input, graph.output[1:]))
        onnx.utils.extract_model(plain, reader, *ends)
        # Rounding bends the marks, and what is done to a photo is decided from those.
        marking = {name for node in onnx.load(reader).graph.node for name in node.output}
        sides = {each.name: each.dims for each in graph.initializer}
        convolutions = (n for n in graph.node if n.op_type == "Conv" and n.input[0] not in marking)
        wide = [n.name for n in convolutions if min(sides[n.input[1]][:2]) >= NARROWEST]
        quantization.quantize_static(
            plain,
            whole,
            Calibration(examples),
            op_types_to_quantize=["Conv"],
            nodes_to_quantize=wide,
            per_channel=True,
            reduce_range=True,  # or AVX2's sums of two products would overflow
            activation_type=quantization.QuantType.QUInt8,
            calibrate_method=quantization.CalibrationMethod.Percentile,
            extra_options={"CalibPercentile": KEPT},
        )
    for path in whole, reader:
        model = onnx.load(path)
        halve(model.graph)
        del model.opset_import[1:]  # unused, and an older runtime may not know their versions
        onnx.save(model, path)


def gain(shot: layers.Layered) -> float:
    """In decibels of luma. The floor keeps a sharp shot from making any change a disaster."""
    wanted = (shot.truth - shot.stored).numpy()
    left = wanted, wanted - np.rint(255 * change_of(shot.stored.numpy(), 0)) / 255
    before, after = (np.mean(np.tensordot(LUMA, each, 1) ** 2) + 1e-5 for each in left)
    return 10 * np.log10(before / after)


def report(examples: list[layers.Layered]) -> None:
    print(f"| Weights | Mean gain | {' | '.join(KINDS)} | Seconds |\n" + "|---" * 8 + "|")
    for name, path in {"32-bit floats": WEIGHTS, "8-bit integers": dense.SHIPPED}.items():
        with mock.patch.object(dense, "SHIPPED", path):
            started = time.perf_counter()
            gains = np.reshape(list(map(gain, examples)), (-1, len(KINDS))).mean(0)
        figures = " | ".join(f"{each:.2f} dB" for each in (gains.mean(), *gains))
        print(f"| {name} | {figures} | {time.perf_counter() - started:.1f} |")


def main() -> None:
    fitted, held_out = photos.parted(photos.paths_in(Path(sys.argv[1])), HELD_OUT)
    quantise(shots(fitted, range(CALIBRATED)), dense.SHIPPED, dense.READER)
    report(shots(held_out, range(CALIBRATED, CALIBRATED + CHECKED)))


if __name__ == "__main__":
    main()
