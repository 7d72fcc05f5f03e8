"""ONNX Runtime, as every network here is run."""

import contextlib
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
    # One pool serves all: each network would hold on to a block of memory for every shape of tile.
    kinds = onnxruntime.OrtAllocatorType.ORT_ARENA_ALLOCATOR, 0, onnxruntime.OrtMemType.DEFAULT
    with contextlib.suppress(RuntimeError):  # there is one already
        onnxruntime.create_and_register_allocator(onnxruntime.OrtMemoryInfo("Cpu", *kinds), None)
    options.add_session_config_entry("session.use_env_allocators", "1")
    options.enable_mem_pattern = False
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(path, options, ["CPUExecutionProvider"])
