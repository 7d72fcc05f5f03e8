"""Where training runs: the networks on a GPU if there is one, the simulator on the other cores."""

import itertools
import os
from collections.abc import Callable, Iterable
from concurrent import futures

import numpy as np
import torch

IS_GPU = torch.cuda.is_available()
DEVICE = torch.device("cuda" if IS_GPU else "cpu")
WORKERS = max((os.cpu_count() or 1) - 1, 1)
# Where it has to be emulated, bfloat16 is ten times slower.
_IS_HALVED = IS_GPU or torch.cpu.get_capabilities().get("avx512_bf16", False)
_AHEAD = 6  # jobs for each worker


def set_up() -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    if IS_GPU:
        torch.backends.cudnn.benchmark = True
        torch.cuda.set_stream(torch.cuda.Stream())  # the default one cannot be recorded


def halved(image: torch.Tensor) -> torch.autocast:
    """Convolutions within it work in 16 bits, where that is faster. What ships never does."""
    is_on = _IS_HALVED and not torch.onnx.is_in_onnx_export()
    return torch.autocast(image.device.type, torch.bfloat16, is_on)


def sent(arrays: dict[str, np.ndarray]) -> dict[str, torch.Tensor]:
    tensors = {name: torch.as_tensor(each) for name, each in arrays.items()}
    if not IS_GPU:
        return tensors
    return {name: each.pin_memory().cuda(non_blocking=True) for name, each in tensors.items()}


def stacked(rows: list[dict[str, torch.Tensor]]) -> dict[str, torch.Tensor]:
    return {name: torch.stack([row[name] for row in rows]) for name in rows[0]}


class Supply:
    """Examples that other cores make from numbers, while the training goes on."""

    def __init__(self, make: Callable[[int], list[dict]], numbers: Iterable[int], workers: int):
        pool = futures.ProcessPoolExecutor(workers, None, torch.set_num_threads, (1,))
        self._coming = (pool.submit(make, number) for number in numbers)
        self._jobs = list(itertools.islice(self._coming, _AHEAD * workers))

    def take(self, count: int) -> list[dict[str, torch.Tensor]]:
        """What the next so many numbers give."""
        made = []
        for _ in range(count):
            if self._jobs:
                made += map(sent, self._jobs.pop(0).result())
                self._jobs += itertools.islice(self._coming, 1)
        return made

    def ready(self, most: int | None = None) -> list[dict[str, torch.Tensor]]:
        return self.take(len(list(itertools.takewhile(futures.Future.done, self._jobs[:most]))))
