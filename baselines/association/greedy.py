"""The paper's two reference schemes: each user chooses for itself, frame by frame."""

from typing import Any

import gymnasium as gym

from baselines.links import Action, Observation, best_candidate, world_of
from dps_env import InputError


class Location:
    """The nearest candidate BS. Of the sectors of a site, it is the one that faces the user."""

    observation = "dict"
    observe = ("distance_m", "action_mask")
    batched = True

    _sectored_env: Any = None

    def reset(self, env: gym.Env) -> None:
        world = world_of(env, "location", self.observe, ("association", "rate"))
        if not world.has_positions:
            raise InputError("location needs the positions of users and BSs, and these channels have none.")
        self._sectored_env = env.unwrapped if world.layout.is_sector.any() else None

    def __call__(self, observation: Observation) -> Action:
        if (env := self._sectored_env) is None:
            return best_candidate(-observation["distance_m"], observation)
        # The distances tie, and the observation has no bearings.
        layout = env.world.layout
        return best_candidate(-layout.remoteness(layout.links(env.position_m)), observation)


class Channel:
    """The candidate BS with the strongest channel."""

    observation = "dict"
    observe = ("gain_db", "action_mask")
    batched = True

    def __call__(self, observation: Observation) -> Action:
        return best_candidate(observation["gain_db"], observation)
