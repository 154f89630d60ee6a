"""The paper's two reference schemes: each user chooses for itself, frame by frame."""

from typing import Any

import gymnasium as gym

from baselines.links import Action, Observation, best_candidate, world_of
from dps_env import InputError


class Location:
    """The `serving_bs` nearest candidates. Of a site's sectors, the one that faces the user is nearest."""

    observation = "dict"
    observe = ("distance_m", "action_mask")
    batched = True

    _sectored_env: Any = None
    _count = 1

    def reset(self, env: gym.Env) -> None:
        world = world_of(env, "location", self.observe, ("association", "rate"), plays_sets=True)
        self._count = world.scenario.serving_bs
        if not world.has_positions:
            raise InputError("location needs the positions of users and BSs, and this file has none.")
        self._sectored_env = env.unwrapped if world.layout.is_sector.any() else None

    def __call__(self, observation: Observation) -> Action:
        if (env := self._sectored_env) is None:
            return best_candidate(-observation["distance_m"], observation, self._count)
        # The distances tie, and the observation has no bearings.
        layout = env.world.layout
        return best_candidate(-layout.remoteness(layout.links(env.position_m)), observation, self._count)


class Channel:
    """The `serving_bs` candidates with the strongest channels."""

    observation = "dict"
    observe = ("gain_db", "action_mask")
    batched = True
    _count = 1

    def reset(self, env: Any) -> None:
        self._count = env.unwrapped.scenario.serving_bs

    def __call__(self, observation: Observation) -> Action:
        return best_candidate(observation["gain_db"], observation, self._count)
