"""What the networks are built of, and their way to and from the ONNX files that ship."""

import copy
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


def export(module: nn.Module, inputs: dict[str, torch.Tensor], path: Path) -> None:
    draft, pictures = path.with_suffix(".part"), [n for n in inputs if inputs[n].ndim == 4]
    with warnings.catch_warnings(action="ignore"):  # the newer exporter renames weights
        torch.onnx.export(
            copy.deepcopy(module).cpu(),
            tuple(inputs.values()),
            draft,
            input_names=list(inputs),
            dynamic_axes={name: {2: f"{name} Y", 3: f"{name} X"} for name in pictures},
            do_constant_folding=False,
            opset_version=17,
            dynamo=False,
        )
    model = onnx.load(draft, "protobuf")
    halve(model.graph)
    onnx.save(model, draft, "protobuf")
    draft.replace(path)


def halve(graph: onnx.GraphProto) -> None:
    """Convolutions are stored in 16 bits. ONNX Runtime widens them once, as it loads them."""
    floats = (each for each in graph.initializer if each.data_type == onnx.TensorProto.FLOAT)
    wide = {each.name: f"{each.name} widened" for each in floats if len(each.dims) == 4}
    for node in graph.node:
        node.input[:] = [wide.get(name, name) for name in node.input]
    for each in (each for each in graph.initializer if each.name in wide):
        each.CopyFrom(numpy_helper.from_array(numpy_helper.to_array(each).astype("f2"), each.name))
        cast = onnx.helper.make_node(
            "Cast", [each.name], [wide[each.name]], to=onnx.TensorProto.FLOAT
        )
        graph.node.insert(0, cast)


def resume(module: nn.Module, path: Path) -> None:
    """Take the weights that `export` left there, for each layer that still has their shape."""
    own = module.state_dict()
    for stored in onnx.load(path).graph.initializer if path.exists() else ():
        if stored.name in own and own[stored.name].shape == tuple(stored.dims):
            own[stored.name].copy_(torch.tensor(numpy_helper.to_array(stored)))
