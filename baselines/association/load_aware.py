"""Association as an assignment problem."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from baselines.links import Action, Observation, blended_gain_db, heard_candidates, reset_first, world_of
from baselines.tuning import checked, with_tuned_defaults

# More than any sum of gains, so that as few users as possible go over the cap.
_OVERFLOW_DB = 1e7


class LoadAware:
    """The strongest channels in total, with a cap on the users of each BS.

    Args:
        max_users: the cap. It is raised to users / BSs if it is lower, and exceeded only where the
            candidate sets or the reports force that.
        stay_db: added to the serving BS's gain, to save handovers.
        power_bias: the share of a BS's power limit, in dB, that is added to its gain. At 1 the policy ranks
            by received power; with equal limits it changes nothing.
        mean_share: the weight of `mean_gain_db` in the gain, with the rest on `gain_db`.

    A parameter left out takes its tuned value.
    """

    batched = True
    observation = "dict"
    observe = ("gain_db", "mean_gain_db", "serving", "action_mask")

    def __init__(
        self,
        max_users: int | None = None,
        stay_db: float | None = None,
        power_bias: float | None = None,
        mean_share: float | None = None,
    ) -> None:
        self._given = checked(stay_db=stay_db, power_bias=power_bias, mean_share=mean_share)
        self._given |= checked(max_users=max_users, whole=True)
        self._bias_db: Any = None

    def reset(self, env: Any) -> None:
        world = world_of(env, "load_aware")
        scenario = world.scenario
        chosen = with_tuned_defaults("load_aware", scenario, self._given)
        cap = chosen.get("max_users", scenario.num_antennas - chosen["spare_antennas"])
        self._cap = max(int(cap), math.ceil(scenario.num_users / scenario.num_bs))
        self._stay_db, self._mean_share = chosen["stay_db"], chosen["mean_share"]
        self._bias_db = chosen["power_bias"] * 10 * np.log10(world.max_power_w)
        self._on_reports = scenario.sensing == "reports"

    def __call__(self, observation: Observation) -> Action:
        if self._bias_db is None:
            raise reset_first("load_aware")
        gain_db = blended_gain_db(observation, self._mean_share)
        allowed = heard_candidates(observation) if self._on_reports else observation["action_mask"]
        score_db = np.where(
            allowed, gain_db + self._bias_db + self._stay_db * observation["serving"], -np.inf
        )
        action = score_db.argmax(axis=-1)
        for episode in map(tuple, np.argwhere(greedy_load(score_db) > self._cap)):
            self._seat(score_db[episode], action[episode])
        return action

    def _seat(self, score_db: NDArray[np.float64], action: Action) -> None:
        from scipy.optimize import linear_sum_assignment

        covered = np.flatnonzero(score_db.max(axis=1) > -np.inf)
        # Each BS has `cap` seats, and each user a spare one that stands for its best BS, over the cap.
        seats = np.repeat(score_db[covered], self._cap, axis=1)
        spares = np.full((len(covered), len(covered)), -np.inf)
        np.fill_diagonal(spares, seats.max(axis=1) - _OVERFLOW_DB)
        _, taken = linear_sum_assignment(np.hstack([seats, spares]), maximize=True)
        seated = taken < seats.shape[1]
        action[covered[seated]] = taken[seated] // self._cap


def greedy_load(score: NDArray[np.float64]) -> NDArray[np.int64]:
    """The highest load of any BS if each user in coverage takes its best score, (...) from (..., K, Q)."""
    takes = (score.argmax(axis=-1)[..., None] == np.arange(score.shape[-1])) & (score > -np.inf)
    return takes.sum(axis=-2).max(axis=-1)
