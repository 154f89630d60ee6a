"""The rule that networks use: thresholds on the load, with hysteresis."""

from typing import Any

import numpy as np

from baselines.links import Observation
from baselines.sleep.base import DEFAULTS, SleepPolicy, heard_gain_db
from baselines.tuning import checked
from dps_env import InputError


class LoadThreshold(SleepPolicy):
    """Wakes a BS when the awake ones are crowded, and lets the least loaded one sleep when the rest can cope.

    The load is the users present for each antenna that is awake. At most one BS changes in a frame.

    Args:
        wake_above: the load above which the sleeping BS that would take the most users wakes. One also wakes
            for a user that has no awake candidate.
        sleep_below: a BS sleeps if the load would then still be below this.
        weight: of the latest frame in the moving average of the users present.
    """

    observe = ("mean_gain_db", "candidates", "awake", "bs_load")

    def __init__(
        self,
        wake_above: float = DEFAULTS["load_threshold"]["wake_above"],
        sleep_below: float = DEFAULTS["load_threshold"]["sleep_below"],
        weight: float = DEFAULTS["load_threshold"]["weight"],
    ) -> None:
        checked(wake_above=wake_above, sleep_below=sleep_below, weight=weight)
        if sleep_below > wake_above or not 0 < weight <= 1:
            raise InputError(
                "sleep_below may not exceed wake_above, and weight must be above 0 and at most 1."
            )
        self._wake_above, self._sleep_below, self._weight = wake_above, sleep_below, weight

    def start(self, world: Any) -> None:
        self._num_antennas, self._users = world.scenario.num_antennas, np.nan

    def choose(self, observation: Observation) -> Any:
        gain_db, awake = heard_gain_db(observation), observation["awake"] > 0
        kept = 0.0 if np.isnan(self._users) else (1 - self._weight) * (self._users - len(gain_db))
        self._users = len(gain_db) + kept
        load, options = self._users / self._num_antennas, np.isfinite(gain_db[:, awake]).sum(axis=1)
        if load > self._wake_above * awake.sum() or not options.all():
            best_db = gain_db[:, awake].max(axis=1, keepdims=True, initial=-np.inf)
            taken = np.where(options > 0, 1, len(gain_db)) @ (gain_db > best_db)
            awake[np.where(awake, -1, taken).argmax()] = True
        elif load < self._sleep_below * (awake.sum() - 1):
            is_spare = awake & ~np.isfinite(gain_db[options == 1]).any(axis=0)
            if is_spare.any():
                awake[np.where(is_spare, observation["bs_load"], np.inf).argmin()] = False
        return awake
