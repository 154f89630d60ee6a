"""Gradient steps for the network: orthogonalised momentum (Muon) for matrices, and Adam for the rest.

Torch's own Muon takes no stacks of matrices and computes in bfloat16, which most CPUs must emulate.
"""

from typing import Any

from dps_env.scripting import import_extra

torch: Any = import_extra("torch", "train")

_MOMENTUM, _SQUARE_MOMENTUM = 0.9, 0.98
_MATRIX_RATE_FACTOR = 5.0
_MATRIX_DECAY = 0.02


class Optimizer:
    """All that it remembers is in `state`, as tensors by name, so that a checkpoint needs no pickle."""

    def __init__(self, weights: dict[str, Any]) -> None:
        self._weights = weights
        self.state = {"count": torch.zeros(())}
        for name, weight in weights.items():
            self.state |= {f"{moment}/{name}": torch.zeros_like(weight) for moment in ("mean", "square")}

    def step(self, loss: Any, learning_rate: float) -> None:
        gradients = torch.autograd.grad(loss, list(self._weights.values()))
        norm = float(torch.stack([gradient.norm() for gradient in gradients]).norm())
        count = float(self.state["count"].add_(1))
        for (name, weight), gradient in zip(self._weights.items(), gradients, strict=True):
            gradient = gradient / max(norm, 1.0)
            mean = self.state[f"mean/{name}"].lerp_(gradient, 1 - _MOMENTUM)
            if name.endswith(".matrix"):
                direction = orthogonalised(gradient.lerp(mean, _MOMENTUM)) + _MATRIX_DECAY * weight.data
                direction *= _MATRIX_RATE_FACTOR
            else:
                square = self.state[f"square/{name}"].lerp_(gradient**2, 1 - _SQUARE_MOMENTUM)
                spread = (square / (1 - _SQUARE_MOMENTUM**count)).sqrt()
                direction = mean / (1 - _MOMENTUM**count) / (spread + 1e-8)
            weight.data -= learning_rate * direction


def orthogonalised(matrices: Any) -> Any:
    """Each matrix with its singular values moved near 1, by Muon's five Newton-Schulz rounds."""
    x = matrices / (matrices.norm(dim=(-2, -1), keepdim=True) + 1e-12)
    for _ in range(5):
        gram = x @ x.mT
        x = 3.4445 * x + (2.0315 * gram @ gram - 4.775 * gram) @ x
    return x
