"""The graph network over the shortlisted links, written once for NumPy arrays and Torch tensors."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from baselines.association.learned.shortlist import CHOICES, GROUPS, Shortlist

Weights = dict[str, NDArray[np.float32]]

MESSAGES = 8
# A link takes its own message out of its BS's sum, so none may be large enough to round the others away.
_MAX_EXPONENT = 6.0


class Backend(NamedTuple):
    """The operations that NumPy and Torch spell differently."""

    linear: Callable[..., Any]  # (x, matrix, bias=None) -> x matrix^T + bias
    relu: Callable[..., Any]
    exp: Callable[..., Any]
    log: Callable[..., Any]
    concatenate: Callable[..., Any]
    take_along_axis: Callable[..., Any]
    amax: Callable[..., Any]
    softmax: Callable[..., Any]  # over the last axis


def _linear(x: NDArray[Any], matrix: NDArray[Any], bias: NDArray[Any] | None = None) -> NDArray[Any]:
    # One product for each frame, since BLAS rounds a row differently in a batch of another size.
    product = x.reshape(*x.shape[:-3], -1, x.shape[-1]) @ np.ascontiguousarray(matrix.T)
    if bias is not None:
        product += bias
    return product.reshape(*x.shape[:-1], -1)


def _softmax(scores: NDArray[Any]) -> NDArray[Any]:
    first = np.ascontiguousarray(scores.T)  # NumPy reduces a short last axis slowly
    odds = np.exp(np.maximum(first - first.max(axis=0), -40))
    return np.ascontiguousarray((odds / odds.sum(axis=0)).T)


NUMPY = Backend(
    _linear, lambda x: np.maximum(x, 0), np.exp, np.log, np.concatenate, np.take_along_axis, np.amax, _softmax
)


def logits(weights: Mapping[str, Any], graph: Shortlist, backend: Backend = NUMPY) -> Any:
    """(..., K, C), each user's preference for the links on its shortlist.

    Each layer starts from the choices that the users would make so far. A link then hears from the other
    users that would choose its BS, from its own user's other links, and from the most loaded BS.
    """
    linear, relu, exp, log, concatenate, _, amax, softmax = backend
    *batch, users, _ = graph.prior.shape

    def dense(name: str, x: Any) -> Any:
        return linear(x, weights[f"{name}.matrix"][layer], weights[f"{name}.bias"][layer])

    def scores(index: int) -> Any:
        return graph.prior + 3.0 * linear(state, weights["output"][index, None])[..., 0]

    inputs = [weights[f"input.{group}"] for group in features_of(weights)]
    state = linear(graph.nodes, concatenate(inputs, -1), weights["input.bias"])
    for layer in range(len(weights["update.bias"])):
        choice = softmax(scores(layer))[..., None] * graph.filled
        sent = choice * exp(dense("to_station", state).clip(-20.0, _MAX_EXPONENT))
        totals = graph.incidence.mT @ sent.reshape(*batch, -1, MESSAGES)
        others = (graph.incidence @ totals).reshape(sent.shape) - sent
        known = concatenate([state, 0.5 * log(others + 1e-2), choice], -1)
        to_user = (dense("to_user", known) * graph.filled).reshape(*batch, users, 1, -1)
        peak = log(amax(totals, -2) + 1e-2)[..., None, None, :]
        context = dense("from_user", to_user) + dense("from_network", peak)
        state = state + dense("update", relu(dense("hidden", known) + context))
    return scores(-1)


def features_of(weights: Mapping[str, Any]) -> tuple[str, ...]:
    """The groups of features that a network reads."""
    return tuple(group for group in GROUPS if f"input.{group}" in weights)


def weight_shapes(features: Sequence[str], width: int, num_layers: int) -> dict[str, tuple[int, ...]]:
    hidden, known = 2 * width, width + MESSAGES + 1
    shapes: dict[str, tuple[int, ...]] = {f"input.{group}": (width, GROUPS[group][0]) for group in features}
    shapes |= {"input.bias": (width,), "output": (num_layers + 1, width)}
    for name, (rows, columns) in {
        "to_station": (MESSAGES, width),
        "to_user": (MESSAGES, known),
        "from_user": (hidden, CHOICES * MESSAGES),
        "from_network": (hidden, MESSAGES),
        "hidden": (hidden, known),
        "update": (width, hidden),
    }.items():
        shapes |= {f"{name}.matrix": (num_layers, rows, columns), f"{name}.bias": (num_layers, rows)}
    return shapes


def random_weights(features: Sequence[str], width: int, num_layers: int, seed: int) -> Weights:
    rng, weights = np.random.default_rng(seed), {}
    for name, shape in weight_shapes(features, width, num_layers).items():
        fan_in = sum(GROUPS[group][0] for group in features) if name.startswith("input") else shape[-1]
        bound = (0.3 if name.startswith(("update", "output", "from_network")) else 1.0) / math.sqrt(fan_in)
        weights[name] = rng.uniform(-bound, bound, shape).astype(np.float32)
    return weights
