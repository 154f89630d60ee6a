"""The network of version 1 of the weights file, over every link. Its input is in `features`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from baselines.association.learned.features import EDGE_KINDS, FEATURES, Graph
from baselines.association.learned.network import NUMPY, Backend, Weights

MESSAGES = 8
# `serving` enters this many layers from the end, so that copies of a frame can share the layers before.
SERVING_LAYERS = 2
_MAX_EXPONENT = 15.0


def logits(weights: Mapping[str, Any], graph: Graph, backend: Backend = NUMPY) -> Any:
    """(..., K, Q), each user's preference for each BS.

    Each layer gives every link two kinds of message: from the other users at its BS, weighted by the edges,
    and from its own user's candidates. Both are logarithms of sums of terms that shrink with a link's
    strength. So no order matters, and far users and BSs change little.
    """
    linear, relu, exp, log, concatenate, take_along_axis, *_ = backend

    def dense(name: str, x: Any) -> Any:
        return linear(x, weights[f"{name}.matrix"][layer], weights[f"{name}.bias"][layer])

    def sent(name: str, log_strength: Any) -> Any:
        return exp(dense(name, state).clip(max=_MAX_EXPONENT) + log_strength)

    inputs = [weights[f"input.{name}"] for name in features_of(weights) if name != "serving"]
    state = linear(graph.nodes, concatenate(inputs, -1), weights["input.bias"])
    num_layers = len(weights["update.bias"])
    for layer in range(num_layers):
        if graph.serving is not None and layer == max(num_layers - SERVING_LAYERS, 0):
            state = state + linear(graph.serving, weights["input.serving"])
        to_users = sent("to_users", graph.heard)
        if graph.senders is not None:
            to_users = take_along_axis(to_users, graph.senders, -2)
        from_users = 0.5 * log((graph.edges @ to_users).reshape(*state.shape[:-1], -1) + 1e-2)
        from_candidates = log(sent("to_candidates", graph.usable).sum(axis=-3, keepdims=True) + 1e-4)
        hidden = dense("hidden", concatenate([state, from_users], -1))
        state = state + dense("update", relu(hidden + dense("from_candidates", from_candidates)))
    # The strength is a head start: an untrained network leans to the strongest channel.
    score = 3.0 * linear(state, weights["output"]) + 2.0 * graph.usable + graph.barred
    if graph.serving is not None:
        score = score + 10.0 * weights["output.serving"] * graph.serving
    return score[..., 0].swapaxes(-1, -2)


def features_of(weights: Mapping[str, Any]) -> tuple[str, ...]:
    """The features that a network reads."""
    return tuple(name for name in FEATURES if f"input.{name}" in weights)


def weight_shapes(features: Sequence[str], width: int, num_layers: int) -> dict[str, tuple[int, ...]]:
    hidden = width * 3 // 2
    shapes: dict[str, tuple[int, ...]] = {f"input.{name}": (width, 1) for name in features}
    shapes |= {"input.bias": (width,), "output": (1, width)}
    if "serving" in features:
        shapes["output.serving"] = (1,)
    for name, (rows, columns) in {
        "to_users": (MESSAGES, width),
        "to_candidates": (MESSAGES, width),
        "from_candidates": (hidden, MESSAGES),
        "hidden": (hidden, width + EDGE_KINDS * MESSAGES),
        "update": (width, hidden),
    }.items():
        shapes |= {f"{name}.matrix": (num_layers, rows, columns), f"{name}.bias": (num_layers, rows)}
    return shapes


def random_weights(features: Sequence[str], width: int, num_layers: int, seed: int) -> Weights:
    rng, weights = np.random.default_rng(seed), {}
    for name, shape in weight_shapes(features, width, num_layers).items():
        fan_in = len(features) if name.startswith("input") else shape[-1]
        damping = 0.3 if name.startswith(("update", "output")) else 1.0
        bound = 0.0 if name.endswith("serving") else damping / math.sqrt(fan_in)
        weights[name] = rng.uniform(-bound, bound, shape).astype(np.float32)
    return weights
