"""The trained network as a policy."""

import os
from collections.abc import Mapping
from functools import cache

import gymnasium as gym
import numpy as np

from baselines.association.learned import network, network_v1
from baselines.association.learned.features import make_graph
from baselines.association.learned.network import Weights
from baselines.association.learned.shortlist import Shortlister
from baselines.association.learned.storage import load_weights, shipped_weights
from baselines.association.learned.versions import features_of, observed_keys, version_of
from baselines.links import Action, Observation, reset_first, world_of
from dps_env import InputError, Scenario
from dps_env.scripting import StrPath

# Raise it when the shipped weights change, so that a resumed results folder plays their episodes again.
SHIPPED_REVISION = 2
# A large batch is played in parts of about this many links, which stay in the processor's cache.
_LINKS_AT_ONCE = 8192


class Learned:
    """A graph network over the links, for any number of users, BSs and antennas.

    It reads the observation, of one environment or of a batch, and the scenario's constants.
    docs/training.md describes it.

    Args:
        weights: a weights.npz from a training example. Without it, `reset` picks the shipped weights that
            suit the scenario.
    """

    observation = "dict"
    batched = True

    def __init__(self, weights: StrPath | None = None) -> None:
        if not isinstance(weights, str | os.PathLike | None):
            raise InputError(f"weights must be the path of a .npz file; got {weights!r}.")
        self._is_shipped = weights is None
        self._weights = {} if weights is None else load_weights(weights)
        self._shortlister: Shortlister | None = None
        self.observe = "all" if weights is None else observed_keys(features_of(self._weights))
        self.revision = SHIPPED_REVISION if weights is None else 1

    def reset(self, env: gym.Env | gym.vector.VectorEnv) -> None:
        world = world_of(env, "learned")
        if self._is_shipped:
            if world.scenario.objective == "max_min":
                raise InputError("learned has no weights for objective='max_min'.")
            self._weights = _load_shipped(shipped_name(world.scenario))
        if version_of(features := features_of(self._weights)) == 2:
            self._shortlister = Shortlister(world, features)

    def __call__(self, observation: Observation) -> Action:
        features = features_of(self._weights)
        if self._shortlister is None and (self._is_shipped or version_of(features) == 2):
            raise reset_first("learned")
        keys = observed_keys(features)
        if not isinstance(observation, Mapping) or not all(key in observation for key in keys):
            raise InputError(f"learned needs observation='dict', with the keys {', '.join(keys)}.")
        *leading, users, stations = np.shape(observation["action_mask"])
        if not leading:
            return self._choose(observation, features)
        size = max(1, _LINKS_AT_ONCE // (users * stations))
        starts = range(0, leading[0], size)
        parts = ({key: observation[key][start : start + size] for key in keys} for start in starts)
        return np.concatenate([self._choose(part, features) for part in parts])

    def _choose(self, observation: Observation, features: tuple[str, ...]) -> Action:
        if self._shortlister is None:
            return network_v1.logits(self._weights, make_graph(observation, features)).argmax(axis=-1)
        graph = self._shortlister(observation)
        best = network.logits(self._weights, graph).argmax(axis=-1, keepdims=True)
        return np.take_along_axis(graph.stations, best, -1)[..., 0]


def shipped_name(scenario: Scenario) -> str:
    """The shipped weights that suit a scenario."""
    if scenario.sensing == "reports":
        return "reports" if scenario.angular_spread_deg is None else "city"
    if scenario.csi_delay or scenario.handover_cost_db:
        return "delay"
    return scenario.objective


@cache
def _load_shipped(name: str) -> Weights:
    return load_weights(shipped_weights(name))
