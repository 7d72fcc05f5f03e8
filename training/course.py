"""What every network's training shares: its options, the optimisers and their schedule."""

import argparse
import copy
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import machine
import torch
from machine import DEVICE, IS_GPU
from muon import Muon
from torch import nn

WARM_STEPS, ANNEALED = 150, 0.75  # the rate falls to zero over this last share of the time
SAVE_EVERY = 180  # seconds
REHEARSALS = 3  # steps, before a GPU records one

Batch = dict[str, torch.Tensor]


def options(doc: str, name: str, weights: Path) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=doc)
    parser.add_argument("photos", type=Path)
    parser.add_argument("--hours", type=float, default=0.3 if IS_GPU else 4)
    parser.add_argument("--weights", type=Path, default=weights, help="to go on from, and replace")
    parser.add_argument("--state", type=Path, default=Path(f"build/{name}.pt"), help="to resume")
    parser.add_argument("--rate", type=float, default=1, help="times the usual learning rate")
    parser.add_argument("--workers", type=int, default=machine.WORKERS, help="cores that simulate")
    return parser


class Course:
    """Muon trains the inner convolutions at the first of the `rates`, and Adam the rest."""

    def __init__(self, network: nn.Module, loss: Callable[[Batch], torch.Tensor], rates: tuple):
        named = dict(network.named_parameters())
        inner = [n for n, p in named.items() if p.ndim == 4 and "exit" not in n]
        others = [p for n, p in named.items() if n not in inner]
        rate, other = (torch.zeros((), device=DEVICE) for _ in rates)
        self._optimisers = (
            Muon([named[name] for name in inner], rate),
            torch.optim.Adam(others, other, (0.9, 0.99), fused=True, capturable=IS_GPU),
        )
        self._network, self._loss, self._rates = network, loss, rates
        self._steps, self._graph, self._batch = 0, None, {}

    def run(self, batches: Iterator[Batch], asked: argparse.Namespace) -> Iterator[nn.Module]:
        """Now and then, and at the end, it yields a copy of the network to be saved."""
        parts, spent, length = [self._network, *self._optimisers], 0.0, 3600 * asked.hours
        if asked.state.exists():
            spent, states = torch.load(asked.state, DEVICE)
            for part, state in zip(parts, states, strict=True):
                part.load_state_dict(state)
        # A core's small batches would spoil norms that have been measured.
        self._network.train(IS_GPU or not asked.weights.exists())
        asked.state.parent.mkdir(parents=True, exist_ok=True)
        start, saved = time.monotonic() - spent, spent
        while spent < length:
            self._step(next(batches), asked.rate * min((1 - spent / length) / ANNEALED, 1))
            spent = time.monotonic() - start
            if spent >= min(saved + SAVE_EVERY, length):
                saved, draft = spent, asked.state.with_suffix(".part")
                torch.save((spent, [part.state_dict() for part in parts]), draft)
                draft.replace(asked.state)
                print(f"{spent / 60:.0f} min, step {self._steps}:", flush=True)
                yield copy.deepcopy(self._network).eval()
        asked.state.unlink()  # so the next run starts a new schedule

    def _step(self, batch: Batch, share: float) -> None:
        self._steps += 1
        for optimiser, rate in zip(self._optimisers, self._rates, strict=True):
            optimiser.param_groups[0]["lr"].fill_(rate * share * min(self._steps / WARM_STEPS, 1))
        if not IS_GPU or self._steps <= REHEARSALS:
            return self._descend(batch)
        if self._graph is None:  # launching a step's thousands of kernels outlasts running them
            self._graph = torch.cuda.CUDAGraph()
            self._batch = {name: each.clone() for name, each in batch.items()}
            with torch.cuda.graph(self._graph, stream=torch.cuda.current_stream()):
                self._descend(self._batch)
        for name, each in batch.items():
            self._batch[name].copy_(each)
        return self._graph.replay()

    def _descend(self, batch: Batch) -> None:
        self._network.zero_grad()
        self._loss(batch).backward()
        weights = [each for each in self._network.parameters() if each.grad is not None]
        nn.utils.clip_grad_norm_(weights, 1)
        for weight in weights:
            weight.grad.nan_to_num_(0, 0, 0)
        for optimiser in self._optimisers:
            optimiser.step()
