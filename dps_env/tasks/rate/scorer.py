"""Scores an association by the proportional fairness of its rates, less the time that handovers take."""

from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from dps_env.envs.links import LINK_ENTRIES, LinkRows, describe_links
from dps_env.envs.scorer import Copies, Rows, Scorer
from dps_env.envs.snapshot import Snapshot
from dps_env.envs.views import Integers, Seen
from dps_env.tasks.rate import kernels
from dps_env.tasks.rate.rates import Rates, strongest
from dps_env.utils.errors import InputError
from dps_env.world import Frames, FrameSource, World


class RateScorer(Scorer):
    """The result arrays are those of each copy's last step."""

    def __init__(self, world: World, num_copies: int) -> None:
        super().__init__(world, num_copies)
        scenario, rows, self._rates = world.scenario, self.blocks.num_rows, Rates(world)
        users, stations = self.serving.shape, (num_copies, scenario.num_bs)
        stored = [key for key in self.view.keys if key not in ("serving", "bs_load")]
        self._links = LinkRows(scenario, rows, {key: LINK_ENTRIES[key] for key in stored})
        self._log_rate, self._sinr = np.zeros((2, *self.blocks.candidates.shape))
        self._strongest, self._best = np.zeros((2, rows, scenario.num_users), np.int64)
        self._best_utility = np.zeros(rows)
        self._last_answers = [self._rates.cold_start() for _ in range(num_copies)]

        self._load, self._counts = np.zeros(stations, np.int64), np.zeros((num_copies, 4), np.int64)
        self._utility, self._step_best_utility, self.rewards = np.zeros((3, num_copies))
        self._rate, self._own_sinr, self._user_reward = np.zeros((3, *users))
        self._bs_reward, self._step_best = np.zeros(stations), np.zeros(users, np.int64)
        self._scoring = (
            (self._log_rate, self._sinr, self._strongest),
            (self._rates.seat_cost, *self._rates.gap_costs, self._rates.failure_sinr),
            (
                *(self.serving, self._load, self._counts, self._utility, self._rate, self._own_sinr),
                *(self._user_reward, self._bs_reward),
            ),
        )

    def lead_in(self, copy: int, episode: FrameSource) -> None:
        self._last_answers[copy] = self._rates.cold_start()

    def prepare(self, rows: slice, frames: Frames) -> None:
        self._links.store(rows, describe_links(frames, self.world.noise_w))
        self._sinr[rows] = sinr = self._rates.sinr(frames.mean_gain)
        self._log_rate[rows] = log_rate = self._rates.log_rate(sinr, frames.candidates)
        self._strongest[rows] = strongest(sinr, frames.candidates)
        for copy, own, place in self.blocks.by_copy(rows) if self.has_oracle else ():
            best, total, _ = self._rates.solve(log_rate[place], self._last_answers[copy])
            self._best[own], self._best_utility[own] = np.maximum(best, 0), total / best.shape[1]

    def begin(self, copy: int, row: int) -> None:
        self.serving[copy] = self._strongest[row]
        self._load[copy] = np.bincount(self.serving[copy] + 1, minlength=self._load.shape[1] + 1)[1:]

    def seen(self, copies: Copies, rows: Rows) -> dict[str, NDArray[Any]]:
        seen = self._links.seen(rows, self.serving[copies])
        seen["bs_load"] = self._load[copies].astype(np.float32)
        return seen

    def score(self, actions: Integers, rows: Integers) -> None:
        if not kernels.score_actions(actions, rows, *self._scoring):
            self.view.actions.require_range(actions[rows >= 0])
        self._step_best, self._step_best_utility = self._best.take(rows, 0), self._best_utility.take(rows)
        self.rewards = self._utility - self._step_best_utility
        if self.has_oracle:  # an association that ties with the oracle's may round to a little more
            np.minimum(self.rewards, 0.0, out=self.rewards)

    def record(self, copies: Copies) -> dict[str, Any]:
        # One copy's numbers are Python's own.
        plain: Any = np.ndarray.copy if isinstance(copies, slice) else np.generic.item
        counts = self._counts[copies].T
        with np.errstate(divide="ignore"):
            sinr_db = 10 * np.log10(self._own_sinr[copies])
        info = {
            "utility": plain(self._utility[copies]),
            "rate_mbps": self._rate[copies].copy(),
            "sinr_db": sinr_db,
            "association": self.serving[copies].copy(),
            "handovers": plain(counts[kernels.HANDOVERS]),
            "handover_failures": plain(counts[kernels.FAILURES]),
            "invalid_actions": plain(counts[kernels.INVALID_ACTIONS]),
            "present": plain(counts[kernels.PRESENT]),
            "bs_load": self._load[copies].copy(),
            "user_reward": self._user_reward[copies].copy(),
            "bs_reward": self._bs_reward[copies].copy(),
        }
        if self.has_oracle:
            info["oracle_utility"] = plain(self._step_best_utility[copies])
            info["oracle_action"] = self._step_best[copies].copy()
        return info

    def best_actions(self, rows: Integers) -> Integers:
        if self.has_oracle:
            return self._best[rows]
        return np.maximum(self._rates.best_association(self._log_rate[rows]), 0)

    def problem(self, rows: Rows) -> NoReturn:
        raise InputError("task='rate' has no beams, and so no problem for the solver. See dps_env.Rates.")

    def history(self, rows: Integers) -> dict[str, NDArray[Any]]:
        present = self._counts[:, kernels.PRESENT]
        per_user = self.serving.shape[1] / np.where(present > 0, present, np.nan)
        history = super().history(rows) | {"fair_rate_mbps": np.exp(self._utility * per_user)}
        history["least_rate_mbps"] = np.fmin.reduce(np.where(self.serving >= 0, self._rate, np.nan), axis=1)
        best = {"oracle_rate_mbps": np.exp(self._step_best_utility * per_user)}
        return history | best if self.has_oracle else history

    def snapshot(self, copy: int, frames_scored: int, history: Seen) -> Snapshot:
        best = self._step_best[copy].copy() if self.has_oracle and frames_scored else None
        shown = super().snapshot(copy, frames_scored, history)
        return shown._replace(oracle_action=best, bs_load=self._load[copy].copy())
