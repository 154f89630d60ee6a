"""The rule without any thought of loads or handovers."""

from typing import Any

import numpy as np

from baselines.links import Action, Observation, heard_candidates, station_bias_db
from baselines.rate.base import RatePolicy
from dps_env.world import World


class Channel(RatePolicy):
    """The candidate with the most received power, by the filtered reports."""

    observe = ("mean_gain_db", "action_mask")

    def start(self, world: World, env: Any) -> None:
        self._power_db = station_bias_db(world, 1)

    def choose(self, observation: Observation) -> Action:
        level_db = observation["mean_gain_db"] + self._power_db
        return np.where(heard_candidates(observation), level_db, -np.inf).argmax(axis=-1)
