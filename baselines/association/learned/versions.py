"""The two versions of the network behind one interface. The names of its features tell which one is meant."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from baselines.association.learned import features as features_v1
from baselines.association.learned import network, network_v1, shortlist
from baselines.association.learned.network import Weights
from baselines.links import Observation
from dps_env.world import World

NETWORKS: dict[int, ModuleType] = {1: network_v1, 2: network}


def version_of(features: Collection[str]) -> int:
    return 2 if "scenario" in features else 1


def features_of(weights: Weights) -> tuple[str, ...]:
    return network.features_of(weights) or network_v1.features_of(weights)


def size_of(weights: Weights) -> tuple[int, int]:
    """The width and the number of layers."""
    num_layers, width = weights["update.bias"].shape
    return width, num_layers


def observed_keys(features: Collection[str]) -> tuple[str, ...]:
    return (shortlist if version_of(features) == 2 else features_v1).observed_keys(features)


def graph_maker(features: Collection[str], world: World) -> Callable[[Observation], Any]:
    """The function that turns this world's observations into the network's input."""
    if version_of(features) == 2:
        return shortlist.Shortlister(world, features)
    return partial(features_v1.make_graph, features=features)


def with_features(weights: Weights, features: Sequence[str]) -> Weights:
    """The network with exactly these inputs. A new one starts with weights of zero."""
    shapes = NETWORKS[version_of(features)].weight_shapes(features, *size_of(weights))
    return {name: weights.get(name, np.zeros(shape, np.float32)) for name, shape in shapes.items()}
