"""ONNX Runtime, as every network here is run."""

import contextlib
import functools
import os
import threading
from pathlib import Path
from typing import Any

_CPU, _CUDA = "CPUExecutionProvider", "CUDAExecutionProvider"
_loading = threading.Lock()


def session(path: Path) -> Any:
    with _loading:
        return _loaded(path)


@functools.cache
def _loaded(path: Path) -> Any:
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # or it reports to Microsoft, and stores a device ID
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # for Windows' tracing, and a host that loaded it first
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1  # tiles share out the cores
    options.enable_cpu_mem_arena = False  # a pool of its own could not reuse what a solve frees
    options.enable_mem_pattern = False
    options.log_severity_level = 3
    if _CUDA in onnxruntime.get_available_providers():
        # That build may lack a GPU, and its own fallback would print into our standard output.
        onnxruntime.set_default_logger_severity(4)
        with contextlib.suppress(RuntimeError):
            providers = [(_CUDA, {"use_tf32": 0, "cudnn_conv_algo_search": "HEURISTIC"}), _CPU]
            return onnxruntime.InferenceSession(path, options, providers, enable_fallback=0)
    return onnxruntime.InferenceSession(path, options, [_CPU])
