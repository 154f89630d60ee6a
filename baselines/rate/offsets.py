"""Mobility load balancing, as operators do it."""

from typing import Any

import numpy as np

from baselines.links import Observation, station_bias_db
from baselines.rate.base import RatePolicy
from baselines.tuning import checked, with_tuned_defaults
from dps_env import InputError
from dps_env.world import World


class LoadOffsets(RatePolicy):
    """Each cell's offset follows -slope_db x ln((its load + 1) / (usual_load x the mean load + 1)).

    Args:
        slope_db, usual_load: as in that rule. The second keeps the offsets within their range.
        weight: of the latest frame in the moving average of that rule. The offsets start at 0.
        power_bias: as for `a3`. At 1 the users compare received powers.

    A parameter left out takes its tuned value.
    """

    action = "offsets"
    observe = ("bs_load",)

    def __init__(
        self,
        slope_db: float | None = None,
        usual_load: float | None = None,
        weight: float | None = None,
        power_bias: float | None = None,
    ) -> None:
        self._given = checked(slope_db=slope_db, usual_load=usual_load, weight=weight, power_bias=power_bias)
        if weight is not None and not 0 < weight <= 1:
            raise InputError(f"weight must be above 0 and at most 1; got {weight!r}.")

    def start(self, world: World, env: Any) -> None:
        self._chosen = chosen = with_tuned_defaults("load_offsets", world.scenario, self._given)
        self._range_db, self._offset_db = world.scenario.max_offset_db or 1.0, 0.0
        bias_db = station_bias_db(world, chosen["power_bias"] - 1)
        self._bias_db = bias_db - bias_db.mean()

    def choose(self, observation: Observation) -> Any:
        load, chosen = observation["bs_load"], self._chosen
        usual = chosen["usual_load"] * load.mean(axis=-1, keepdims=True)
        wanted_db = -chosen["slope_db"] * np.log((load + 1) / (usual + 1))
        self._offset_db = self._offset_db + chosen["weight"] * (wanted_db - self._offset_db)
        return np.clip((self._offset_db + self._bias_db) / self._range_db, -1, 1).astype(np.float32)
