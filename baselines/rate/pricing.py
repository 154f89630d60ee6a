"""Proportional-fair association on the reports."""

from typing import Any

import numpy as np

from baselines.links import Action, Observation, blended_gain_db, heard_candidates
from baselines.rate.base import RatePolicy
from baselines.tuning import checked, with_tuned_defaults
from dps_env import GAIN_FLOOR_DB, InputError, Rates
from dps_env.world import World


class Pricing(RatePolicy):
    """The frame's exact optimum for the rates that the reports promise, with a bonus for staying.

    Args:
        stay: added to ln of the serving BS's rate, to save handovers.
        load_weight: of ln of the load. 1 is proportional fairness.
        mean_share: the weight of `mean_gain_db` in the gain, with the rest on `gain_db`. Above 1, it smooths
            further.
        unreported: the cells that a full report leaves out count as this many BSs of mean power, at the
            weakest reported gain.

    A parameter left out takes its tuned value.
    """

    observe = ("gain_db", "mean_gain_db", "serving", "action_mask")

    def __init__(
        self,
        stay: float | None = None,
        load_weight: float | None = None,
        mean_share: float | None = None,
        unreported: float | None = None,
    ) -> None:
        self._given = checked(
            stay=stay, load_weight=load_weight, mean_share=mean_share, unreported=unreported
        )
        if load_weight == 0:
            raise InputError("load_weight must be above 0.")

    def start(self, world: World, env: Any) -> None:
        scenario = world.scenario
        self._rates, self._noise_w, self._power_w = Rates(world), world.noise_w, world.max_power_w
        self._chosen = with_tuned_defaults("pricing", scenario, self._given)
        self._num_reported = scenario.report_cells if scenario.sensing == "reports" else scenario.num_bs

    def choose(self, observation: Observation) -> Action:
        chosen, rates = self._chosen, self._rates
        is_heard = observation["mean_gain_db"] > GAIN_FLOOR_DB
        gain_db = blended_gain_db(observation, chosen["mean_share"])
        gain = np.power(10, gain_db / 10, where=is_heard, out=np.zeros(gain_db.shape))
        num_heard = is_heard.sum(axis=-1, keepdims=True)
        weakest = gain.min(axis=-1, where=is_heard, initial=1e30, keepdims=True) * (
            num_heard >= self._num_reported
        )
        hidden_bs = (
            np.maximum(~is_heard @ self._power_w, self._power_w.min())[..., None] / self._power_w.mean()
        )
        gain = np.where(is_heard, gain, chosen["unreported"] * weakest / hidden_bs)
        sinr = rates.sinr(gain * self._noise_w[:, None])
        value = rates.log_rate(sinr, heard_candidates(observation)) + chosen["stay"] * observation["serving"]
        return np.maximum(rates.best_association(value / chosen["load_weight"]), 0)
