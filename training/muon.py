"""The optimiser of the networks' inner layers."""

import torch
from machine import halved

DECAY = 0.02
QUINTIC = 3.4445, -4.775, 2.0315  # five rounds of it bring any singular value near 1


class Muon(torch.optim.Optimizer):
    """Momentum whose singular values are all set to about 1 (Jordan et al. 2024)."""

    def __init__(self, parameters: list[torch.Tensor], rate: torch.Tensor) -> None:
        super().__init__(parameters, {"lr": rate})

    @torch.no_grad()
    def step(self) -> None:
        [group], alike = self.param_groups, {}
        for weight in (each for each in group["params"] if each.grad is not None):
            if not self.state[weight]:
                self.state[weight]["momentum"] = torch.zeros_like(weight)
            ahead = weight.grad.lerp(self.state[weight]["momentum"].lerp_(weight.grad, 0.05), 0.95)
            alike.setdefault(weight.shape, []).append((weight, ahead))
        kept = 1 - DECAY * group["lr"]
        for pairs in alike.values():
            steps = torch.stack([ahead for _, ahead in pairs]).flatten(2)
            steps -= steps.mean(2, keepdim=True)  # inputs are positive, so this would shift a bias
            for (weight, _), step in zip(pairs, group["lr"] * evened(steps), strict=True):
                weight.mul_(kept).sub_(step.view(weight.shape))


def evened(matrices: torch.Tensor) -> torch.Tensor:
    """By Newton-Schulz, which needs only products."""
    matrices = matrices / (matrices.norm(dim=(1, 2), keepdim=True) + 1e-20)
    first, third, fifth = QUINTIC
    with halved(matrices):
        for _ in range(5):
            gram = matrices @ matrices.mT
            factor = torch.baddbmm(gram, gram, gram, beta=third, alpha=fifth)
            matrices = torch.baddbmm(matrices, factor, matrices, beta=first)
    return matrices.float()
