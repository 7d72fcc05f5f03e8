"""The optimiser of the networks' inner layers."""

import torch

DECAY = 0.02


class Muon(torch.optim.Optimizer):
    """Momentum whose singular values are all set to 1 (Jordan et al. 2024), in float32."""

    def __init__(self, parameters: list[torch.Tensor]) -> None:
        super().__init__(parameters, {"lr": 0.0})

    @torch.no_grad()
    def step(self) -> None:
        [group], alike = self.param_groups, {}
        for weight in (each for each in group["params"] if each.grad is not None):
            momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
            ahead = weight.grad.lerp(momentum.lerp_(weight.grad, 0.05), 0.95)
            alike.setdefault(weight.shape, []).append((weight, ahead.flatten(1)))
        for pairs in alike.values():
            steps = torch.stack([ahead for _, ahead in pairs])
            steps -= steps.mean(2, keepdim=True)  # inputs are positive, so this would shift a bias
            powers, axes = torch.linalg.eigh(steps @ steps.mT)
            scales = (powers.clamp(min=0) + 1e-4 * powers[:, -1:] + 1e-30) ** -0.5
            for (weight, _), step in zip(
                pairs, axes * scales[:, None] @ axes.mT @ steps, strict=True
            ):
                weight.mul_(1 - group["lr"] * DECAY).sub_(
                    step.view(weight.shape), alpha=group["lr"]
                )
