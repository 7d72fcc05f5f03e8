"""ONNX Runtime, as every network here is run."""

import functools
import os
import threading
from pathlib import Path
from typing import Any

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
    return onnxruntime.InferenceSession(path, options, ["CPUExecutionProvider"])
