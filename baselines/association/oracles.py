"""The exact solver as a policy: on the true channels, or on those that were observed."""

from typing import Any

import numpy as np

from baselines.links import (
    Action,
    Observation,
    best_candidate,
    observed_channel,
    observed_errors,
    reset_first,
    world_of,
)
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
        world = world_of(env, "stale_oracle", self.observe, plays_sets=True)
        self._solver, self._world = Solver(world), world

    def __call__(self, observation: Observation) -> Action:
        if self._solver is None:
            raise reset_first("stale_oracle")
        world, mean_gain_db = self._world, observation["mean_gain_db"]
        channel, errors = observed_channel(observation, world.noise_w), observed_errors(mean_gain_db, world)
        solved = self._solver.solve(channel, observation["action_mask"] > 0, error_variance=errors)
        action = solved.association.reshape(*channel.shape[:-3], -1)
        if action.min() < 0:
            # A user may have too few candidates, or have come into coverage since its channels were seen.
            strongest = best_candidate(mean_gain_db, observation, world.scenario.serving_bs)
            action = np.where(action < 0, strongest, action)
        return action
