"""The exact solver as a policy: on the true channels, or on those that were observed."""

from typing import Any

import numpy as np

from baselines.links import Action, Observation, best_candidate, observed_channel, reset_first, world_of
from dps_env import Solver


class Oracle:
    """The optimum of each frame, whatever the handovers cost."""

    batched = True
    privileged = True
    observation = "dict"
    observe = ("action_mask",)
    _oracle_action: Any = None

    def reset(self, env: Any) -> None:
        # A wrapper may translate the actions. Vector wrappers do not pass attributes on.
        wrapped = hasattr(env, "get_wrapper_attr")
        self._oracle_action = (
            env.get_wrapper_attr("oracle_action") if wrapped else env.unwrapped.oracle_action
        )

    def __call__(self, observation: Observation) -> Action:
        if self._oracle_action is None:
            raise reset_first("oracle")
        return self._oracle_action()


class StaleOracle:
    """The optimum for the observed channels, which are `csi_delay` frames old."""

    batched = True
    observation = "dict"
    observe = ("gain_db", "mean_gain_db", "channel", "action_mask")
    _solver: Solver | None = None

    def reset(self, env: Any) -> None:
        world = world_of(env, "stale_oracle", self.observe)
        self._solver, self._noise_w = Solver(world), world.noise_w

    def __call__(self, observation: Observation) -> Action:
        if self._solver is None:
            raise reset_first("stale_oracle")
        channel = observed_channel(observation, self._noise_w)
        action = self._solver.solve(channel, observation["action_mask"] > 0).association
        if action.min() < 0:
            # A user may have come into coverage since its channels were seen.
            action = np.where(action < 0, best_candidate(observation["mean_gain_db"], observation), action)
        return action
