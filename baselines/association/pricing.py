"""Load balancing by prices, from the dual of proportional-fair association."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baselines.association.load_aware import greedy_load
from baselines.links import (
    Action,
    Observation,
    blended_gain_db,
    heard_candidates,
    reset_first,
    station_bias_db,
    world_of,
)
from baselines.tuning import checked, with_tuned_defaults
from dps_env import InputError

MAX_EXPONENT = 10


class Pricing:
    """Each user takes the BS whose gain in dB, less its price, is highest.

    Proportional-fair association maximises the sum over users of log(rate / load of the user's BS). Its dual
    has one price for each BS, which equals the marginal cost of that BS's load. Subgradient steps only
    approach those prices, so the policy finds the association at their equilibrium by optimal assignment.
    The gain stands for the rate, and a BS with k users and M antennas costs, in dB,

        load_weight x k x 10 / ln(10) x ((k / M)^load_exponent - 1) / load_exponent.

    Sets grow by one BS at a time. Each of these assignments starts from the loads of those before it.

    Args:
        load_weight, load_exponent: at 1 and 0 the cost is k x 10 log10(k / M), that of proportional
            fairness. A higher exponent makes the price rise faster as the antennas are used up.
        stay_db, power_bias, mean_share: as for `load_aware`.

    A parameter left out takes its tuned value.
    """

    batched = True
    observation = "dict"
    observe = ("gain_db", "mean_gain_db", "serving", "action_mask")

    def __init__(
        self,
        load_weight: float | None = None,
        load_exponent: float | None = None,
        stay_db: float | None = None,
        power_bias: float | None = None,
        mean_share: float | None = None,
    ) -> None:
        self._given = checked(load_weight=load_weight, load_exponent=load_exponent)
        self._given |= checked(stay_db=stay_db, power_bias=power_bias, mean_share=mean_share)
        if load_exponent is not None and load_exponent > MAX_EXPONENT:
            raise InputError(f"load_exponent must be at most {MAX_EXPONENT}; got {load_exponent!r}.")
        self._bias_db: Any = None

    def reset(self, env: Any) -> None:
        from scipy.special import boxcox

        world = world_of(env, "pricing", plays_sets=True)
        scenario = world.scenario
        chosen = with_tuned_defaults("pricing", scenario, self._given)
        self._stay_db, self._mean_share = chosen["stay_db"], chosen["mean_share"]
        self._count = scenario.serving_bs
        self._bias_db = station_bias_db(world, chosen["power_bias"])
        load = np.arange(1, scenario.num_users + 1)
        cost_db = load * boxcox(load / scenario.num_antennas, chosen["load_exponent"]) * (10 / math.log(10))
        self._seat_prices_db = chosen["load_weight"] * np.diff(cost_db, prepend=0)

    def __call__(self, observation: Observation) -> Action:
        if self._bias_db is None:
            raise reset_first("pricing")
        gain_db = blended_gain_db(observation, self._mean_share)
        score_db = gain_db + self._bias_db + self._stay_db * observation["serving"]
        score_db = np.where(heard_candidates(observation), score_db, -np.inf)
        if self._count > 1:
            sets = [self._grow_sets(each) for each in score_db.reshape(-1, *score_db.shape[-2:])]
            return np.reshape(sets, (*score_db.shape[:-2], -1))
        # Prices only spread users out, so no BS needs more seats than the fullest has without them.
        action, num_seats = score_db.argmax(axis=-1), greedy_load(score_db)
        for episode in map(tuple, np.argwhere(num_seats > 1)):
            self._seat(score_db[episode], self._seat_prices_db[: num_seats[episode]], action[episode])
        return action

    def _grow_sets(self, score_db: NDArray[np.float64]) -> Action:
        users, load = np.arange(len(score_db)), np.zeros(score_db.shape[1], dtype=np.int64)
        sets = score_db.argmax(axis=1)[:, None].repeat(self._count, axis=1)
        for added in sets.T:
            seats = load[:, None] + users[: greedy_load(score_db) + np.ptp(load) + 1]
            self._seat(score_db, self._seat_prices_db.take(seats, mode="clip"), added)
            load += np.bincount(added[score_db[users, added] > -np.inf], minlength=len(load))
            score_db[users, added] = -np.inf
        return sets

    def _seat(self, score_db: NDArray[np.float64], prices_db: NDArray[np.float64], action: Action) -> None:
        """`prices_db` is (seats,), or (Q, seats)."""
        from scipy.optimize import linear_sum_assignment

        covered = np.flatnonzero(score_db.max(axis=1) > -np.inf)
        seats = score_db[covered, :, None] - prices_db
        _, taken = linear_sum_assignment(seats.reshape(-1, seats.shape[1] * seats.shape[2]), maximize=True)
        action[covered] = taken // seats.shape[2]
