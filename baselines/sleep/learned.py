"""The trained network of the sleep task as a policy."""

import itertools
import os
from pathlib import Path
from typing import Any

import numpy as np

from baselines.links import Observation
from baselines.sleep.base import DEFAULTS, SleepPolicy
from baselines.sleep.network import describe, logits, weight_shapes
from baselines.tuning import checked
from dps_env import InputError
from dps_env.scripting import StrPath, read_weights

FORMAT, FORMAT_VERSION = "dps-env sleep weights", 1
SHIPPED_WEIGHTS = Path(__file__).with_name("weights.npz")
# Pairs of changes are tried among this many BSs, those whose single changes look best.
PAIRED_BS = 7


class Learned(SleepPolicy):
    """Changes up to two BSs, to the set for which a small network foresees the least loss. No solver runs.

    Args:
        weights: a weights.npz from examples/train_sleep.py; by default the shipped one.
        later_frames: how many frames after the next one count in the loss.
        prepaid: the share of the price of waking that counts when a BS falls asleep, as it will wake again.
    """

    observe = ("mean_gain_db", "candidates", "awake", "time_of_day")

    def __init__(
        self,
        weights: StrPath | None = None,
        later_frames: float = DEFAULTS["learned"]["later_frames"],
        prepaid: float = DEFAULTS["learned"]["prepaid"],
    ) -> None:
        if not isinstance(weights, str | os.PathLike | None):
            raise InputError(f"weights must be the path of a .npz file; got {weights!r}.")
        checked(later_frames=later_frames, prepaid=prepaid)
        self._prepaid = prepaid
        self._frames = np.array([1.0, later_frames])
        _, self._weights = read_weights(weights or SHIPPED_WEIGHTS, FORMAT, [FORMAT_VERSION])
        shapes = {name: array.shape for name, array in self._weights.items()}
        if shapes != weight_shapes(self._weights.get("user_1.bias", np.empty(0)).size):
            raise InputError(f"{weights}: its arrays are not those of this network.")

    def start(self, world: Any) -> None:
        self._world, scenario = world, world.scenario
        each = np.ones(scenario.num_bs)
        self._extra_w = each * scenario.idle_power_w - each * scenario.sleep_power_w
        self._budget_w = world.max_power_w * scenario.power_slope
        self._wake_w = each * scenario.wake_energy_j / scenario.frame_s

    def choose(self, observation: Observation) -> Any:
        awake = observation["awake"] > 0
        changes = np.eye(len(awake), dtype=bool)
        sets = np.vstack([awake, awake ^ changes])
        losses_w = self._foreseen_w(observation, sets)
        pairs = list(itertools.combinations(changes[losses_w[1:].argsort()[:PAIRED_BS]], 2))
        if pairs:
            doubles = awake ^ np.any(pairs, axis=1)
            sets, losses_w = (
                np.vstack([sets, doubles]),
                np.append(losses_w, self._foreseen_w(observation, doubles)),
            )
        return sets[losses_w.argmin()]

    def _foreseen_w(self, observation: Observation, sets: Any) -> Any:
        """The network knows only the radio. The prices come from the scenario, so they may be any."""
        present = observation["candidates"].any(axis=1)
        links = observation["mean_gain_db"], observation["candidates"]
        features = describe(self._world, *links, observation["time_of_day"], sets)
        shares = 0.5 + 0.5 * np.tanh(0.5 * logits(self._weights, features))
        spent, missed = shares[:, :2] @ self._frames, shares[:, 2:] @ self._frames
        covered, price_w = features.covered.sum(axis=(1, 2)), self._world.scenario.outage_price_w
        certain_w = sets @ self._extra_w + price_w * (present.sum() - covered)
        foreseen_w = (sets @ self._budget_w) * spent + price_w * covered * missed
        switching_w = sets @ (self._wake_w * (1 - observation["awake"] - self._prepaid))
        return self._frames.sum() * certain_w + foreseen_w + switching_w
