"""The network of a stock PPO, played in NumPy."""

import os
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from baselines.rate.base import RatePolicy
from dps_env import InputError
from dps_env.scripting import StrPath, read_weights
from dps_env.world import World

FORMAT, FORMAT_VERSION = "dps-env rate weights", 1
SHIPPED_WEIGHTS = Path(__file__).with_name("weights.npz")


class Learned(RatePolicy):
    """A small perceptron that every user applies to its own row of the ranked view. No solver runs.

    Args:
        weights: a file from `examples/train_sb3.py --weights`; by default the shipped one.
    """

    observation = "ranked"

    def __init__(self, weights: StrPath | None = None) -> None:
        if not isinstance(weights, str | os.PathLike | None):
            raise InputError(f"weights must be the path of a .npz file; got {weights!r}.")
        _, arrays = read_weights(weights or SHIPPED_WEIGHTS, FORMAT, [FORMAT_VERSION])
        missing = np.empty(0, np.float32)
        self._layers = [
            (arrays.get(f"{n}.matrix", missing), arrays.get(f"{n}.bias", missing))
            for n in range(max(1, len(arrays) // 2))
        ]
        sizes = [*self._layers[0][0].shape[1:], *(bias.size for _, bias in self._layers)]
        shapes = [((rows, columns), (rows,)) for columns, rows in pairwise(sizes)]
        if shapes != [(matrix.shape, bias.shape) for matrix, bias in self._layers]:
            raise InputError(f"{weights}: its arrays are not the layers of a perceptron.")
        self._row_length, self.num_choices = sizes[0], sizes[-1]

    def start(self, world: World, env: Any) -> None:
        self._shape = world.scenario.num_users, self._row_length
        if getattr(env, "single_observation_space", env.observation_space).shape != (np.prod(self._shape),):
            raise InputError(f"learned needs observation='ranked' and num_choices={self.num_choices}.")

    def choose(self, observation: Any) -> Any:
        state = observation.reshape(*observation.shape[:-1], *self._shape)
        for matrix, bias in self._layers[:-1]:
            state = np.tanh(state @ matrix.T + bias)
        matrix, bias = self._layers[-1]
        return (state @ matrix.T + bias).argmax(axis=-1)
