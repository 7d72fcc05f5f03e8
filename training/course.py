"""What every network's training shares: the optimisers, their schedule and a running mean."""

import copy

import torch
from muon import Muon
from torch import nn

WARM_STEPS, ANNEALED = 60, 0.75  # the rate falls to zero over this last share of the time
AVERAGED = 300  # steps, over which the weights that are saved are a mean


class Course:
    """Muon trains the inner convolutions at `rate`, and Adam the rest at `other_rate`."""

    def __init__(self, network: nn.Module, rate: float, other_rate: float) -> None:
        named = dict(network.named_parameters())
        inner = [n for n, p in named.items() if p.ndim == 4 and "exit" not in n]
        others = [p for n, p in named.items() if n not in inner]
        self._rates = {
            Muon([named[name] for name in inner]): rate,
            torch.optim.Adam(others, betas=(0.9, 0.99), fused=True): other_rate,
        }
        self.network, self.mean, self.steps = network, copy.deepcopy(network).eval(), 0
        self.parts = [network, self.mean, *self._rates]  # whose states resume a run

    def step(self, loss: torch.Tensor, progress: float) -> None:
        self.steps += 1
        self.network.zero_grad()
        loss.backward()
        if not nn.utils.clip_grad_norm_(self.network.parameters(), 1).isfinite():
            return
        share = min(self.steps / WARM_STEPS, (1 - progress) / ANNEALED + 0.005, 1)
        for optimiser, rate in self._rates.items():
            optimiser.param_groups[0]["lr"] = rate * share
            optimiser.step()
        states = (each.state_dict().values() for each in (self.mean, self.network))
        for kept, now in zip(*states, strict=True):
            if kept.is_floating_point():
                kept.lerp_(now, max(8 / (self.steps + 7), 1 / AVERAGED))
