"""Proportional-fair association on the reports."""

from typing import Any

import numpy as np

from baselines.links import Action, Observation, amplitude_of, blended_gain_db, heard_candidates
from baselines.rate.base import RatePolicy
from baselines.tuning import checked, with_tuned_defaults
from dps_env import GAIN_FLOOR_DB, InputError, Rates
from dps_env.world import World


class Pricing(RatePolicy):
    """The frame's exact optimum for the rates that the reports promise, with a bonus for staying.

    Args:
        stay: added to ln of the serving BS's rate, to save handovers.
        load_weight: of ln of the load. 1 is proportional fairness.
        mean_share: the weight of `mean_gain_db` in the gain, with the rest on `gain_db`.
        memory: the weight of earlier frames in a further moving average of each reported gain.
        caution: how much is taken from ln of a link's rate for each dB by which its SINR lies below
            `failure_sinr_db` + `caution_db`, because a handover from there may fail.

    A parameter left out takes its tuned value.
    """

    observe = ("gain_db", "mean_gain_db", "serving", "action_mask")

    def __init__(
        self,
        stay: float | None = None,
        load_weight: float | None = None,
        mean_share: float | None = None,
        memory: float | None = None,
        caution: float | None = None,
        caution_db: float | None = None,
    ) -> None:
        self._given = checked(stay=stay, load_weight=load_weight, mean_share=mean_share, memory=memory)
        self._given |= checked(caution=caution, caution_db=caution_db)
        if load_weight == 0 or (memory or 0) >= 1:
            raise InputError("load_weight must be above 0, and memory below 1.")

    def start(self, world: World, env: Any) -> None:
        self._rates, self._noise_w = Rates(world), world.noise_w
        self._chosen = chosen = with_tuned_defaults("pricing", world.scenario, self._given)
        self._safe_db, self._average_db = world.scenario.failure_sinr_db + chosen["caution_db"], np.nan

    def choose(self, observation: Observation) -> Action:
        chosen, rates = self._chosen, self._rates
        is_heard = observation["mean_gain_db"] > GAIN_FLOOR_DB
        gain_db = np.where(is_heard, blended_gain_db(observation, chosen["mean_share"]), np.nan)
        self._average_db = gain_db + chosen["memory"] * np.nan_to_num(self._average_db - gain_db)
        sinr = rates.sinr(
            amplitude_of(np.where(is_heard, self._average_db, GAIN_FLOOR_DB), self._noise_w) ** 2
        )
        risk_db = np.maximum(self._safe_db - 10 * np.log10(sinr + 1e-30), 0)
        value = rates.log_rate(sinr, heard_candidates(observation)) - chosen["caution"] * risk_db
        value += chosen["stay"] * observation["serving"]
        return np.maximum(rates.best_association(value / chosen["load_weight"]), 0)
