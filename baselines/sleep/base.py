"""What the policies of the sleep task share."""

from typing import Any

import gymnasium as gym
import numpy as np

from baselines.links import Action, Observation, reset_first
from baselines.tuning import TUNED
from dps_env import InputError

DEFAULTS = {policy: by_id["DPS-Sleep-v0"] for policy, by_id in TUNED.items() if "DPS-Sleep-v0" in by_id}


class SleepPolicy:
    """Refuses the other task and hidden keys, and knows its environment from `reset` on."""

    observation = "dict"
    observe: tuple[str, ...] = ("awake",)
    _env: Any = None

    def reset(self, env: gym.Env) -> None:
        scenario = env.get_wrapper_attr("scenario")
        if scenario.task != "sleep":
            raise InputError(
                f"This policy puts BSs to sleep, and the environment has task={scenario.task!r}."
            )
        if "channel" in self.observe and scenario.sensing == "reports":
            raise InputError("This policy needs the key channel, which sensing='reports' hides.")
        self._env = env.unwrapped
        self.start(self._env.world)

    def __call__(self, observation: Observation) -> Action:
        if self._env is None:
            raise reset_first("A policy of the sleep task")
        return np.array(self.choose(observation), dtype=np.int8)

    def start(self, world: Any) -> None:
        """Forget the last episode."""

    def choose(self, observation: Observation) -> Any:
        raise NotImplementedError


def heard_gain_db(observation: Observation) -> Any:
    """(present users, Q), the mean gains, with -inf at each BS that may not serve the user."""
    present = observation["candidates"].any(axis=1)

    return np.where(observation["candidates"], observation["mean_gain_db"], -np.inf)[present]
