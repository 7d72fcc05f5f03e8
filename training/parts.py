"""What the networks are built of, and their way to and from the ONNX files that ship."""

import warnings
from pathlib import Path

import onnx
import torch
from onnx import numpy_helper
from torch import nn
from torch.nn import functional


def convolution(inputs: int, outputs: int, side: int, stride: int = 1, gain: float = 1):
    layer = nn.Conv2d(inputs, outputs, side, stride, side // 2 * (stride == 1))
    nn.init.normal_(layer.weight, std=gain / (inputs * side**2) ** 0.5)
    nn.init.normal_(layer.bias, std=1e-3)  # the exporter would merge equal ones
    return layer


def mixed(image, matrix):
    """Channels times a matrix. Torch and ONNX Runtime are each fastest at another form of it."""
    if torch.onnx.is_in_onnx_export():
        return functional.conv2d(image, torch.tensor(matrix.tolist())[..., None, None])
    return (image.permute(0, 2, 3, 1) @ matrix.T).permute(0, 3, 1, 2)


def leaky(features):
    """With a plain ReLU, whole coarse layers die in training."""
    return functional.leaky_relu(features, 0.1, inplace=True)


def smoothed(image, side: int = 3):
    return functional.avg_pool2d(image, side, 1, side // 2, count_include_pad=False)


def doubled(image):
    return functional.interpolate(image, scale_factor=2.0)


def export(module: nn.Module, inputs: dict[str, torch.Tensor], path: Path, seconds: float) -> None:
    """`seconds` is all the processor time that went into these weights."""
    draft, pictures = path.with_suffix(".part"), [n for n in inputs if inputs[n].ndim == 4]
    with warnings.catch_warnings(action="ignore"):  # the newer exporter renames weights
        torch.onnx.export(
            module,
            tuple(inputs.values()),
            draft,
            input_names=list(inputs),
            dynamic_axes={name: {2: f"{name} Y", 3: f"{name} X"} for name in pictures},
            do_constant_folding=False,
            opset_version=17,
            dynamo=False,
        )
    model = onnx.load(draft, "protobuf")
    onnx.helper.set_model_props(model, {"seconds": f"{seconds:.0f}"})
    onnx.save(model, draft, "protobuf")
    draft.replace(path)


def resume(module: nn.Module, path: Path) -> float:
    """Take the weights that `export` left there, if any, and return their seconds.

    Channels that a layer has gained since then start at zero, so they change nothing yet.
    """
    if not path.exists():
        return 0.0
    model = onnx.load(path)
    stored = {t.name: torch.tensor(numpy_helper.to_array(t)) for t in model.graph.initializer}
    for name, weights in module.state_dict().items():
        if weights.is_floating_point():  # a norm's count of batches is not stored
            weights.zero_()[tuple(map(slice, stored[name].shape))] = stored[name]
    return float(model.metadata_props[0].value)
