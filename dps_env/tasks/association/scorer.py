"""Scores an association against the frame's exact optimum."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env.envs.actions import as_action
from dps_env.envs.links import LINK_ENTRIES, LinkRows, describe_links
from dps_env.envs.scorer import Copies, Rows, Scorer, report_unsound_solve, solver_for
from dps_env.envs.snapshot import Snapshot
from dps_env.envs.views import DictView, FlatView, Integers, Seen
from dps_env.solver.solution import TOLERANCE_DB
from dps_env.tasks.association import kernels
from dps_env.tasks.association.kernels import resolve_actions, settle
from dps_env.world import Frames, World

# A BS that the margin objective drives to its limit lands on it only to within rounding.
_LIMIT_SLACK = 1 + 1e-6


class AssociationScorer(Scorer):
    """The result arrays are those of each copy's last step."""

    def __init__(self, world: World, num_copies: int) -> None:
        super().__init__(world, num_copies)
        scenario, rows, view = world.scenario, self.blocks.num_rows, self.view
        self._solver = solver_for(world)
        self._limit_w = world.max_power_w * _LIMIT_SLACK
        self._oracle = self._solver.new_results(rows if self.has_oracle else 0, beamformers=False)
        self._results = self._solver.new_results(num_copies, beamformers=False)
        self._oracle_action = np.zeros((num_copies, self.serving[0].size), dtype=np.int64)
        self._bs_load = np.zeros((num_copies, scenario.num_bs), dtype=np.int64)
        self._scores = np.zeros((num_copies, kernels.SCORE_COLUMNS))
        self._counts = np.zeros((num_copies, kernels.COUNT_COLUMNS), dtype=np.int64)
        self._unsolved = np.zeros(num_copies, dtype=np.int64)
        self.rewards = np.zeros(num_copies)
        # The kernels' arguments that are the same in every step. Numba reads plain arrays faster than tuples.
        blocks, oracle, results = self.blocks, self._oracle, self._results
        self._resolving = (
            *(blocks.candidates, blocks.nearest, self.serving, self._counts),
            *(oracle.association, oracle.bs_power_w, oracle.sinr_db, oracle.summary),
            *(results.association, results.bs_power_w, results.sinr_db, results.summary),
            *(self._oracle_action, self._unsolved),
        )
        self._settling = (
            *(
                oracle.summary,
                results.summary,
                results.bs_power_w,
                results.sinr_db,
                self.serving,
                self._counts,
            ),
            *(self._limit_w, float(scenario.handover_cost_db), TOLERANCE_DB[scenario.objective]),
            *(self._bs_load, self._scores, self.rewards),
        )

        self._shows_all_seen = type(view) is DictView and "serving" in view.keys
        self._flat: NDArray[np.float32] | None = None
        # The flat form is made with the block too, unless the serving BS decides which links it shows.
        stored = sorted(set(view.keys) - {"serving"})
        if isinstance(view, FlatView) and scenario.sensing == "channels":
            stored.clear()
            self._flat = np.zeros((rows, *(view.observation_space.shape or ())), dtype=np.float32)
            self._serving_slots = view.slots("serving") if "serving" in view.keys else None
        self._links = LinkRows(scenario, rows, {key: LINK_ENTRIES[key] for key in stored})

    def prepare(self, rows: slice, frames: Frames) -> None:
        seen = describe_links(frames, self.world.noise_w)
        self._links.store(rows, seen)
        if self._flat is not None:
            self._flat[rows] = self.view.observation(seen | {"serving": np.zeros_like(seen["gain_db"])})
        if self.has_oracle:
            blocks, indices = self.blocks, np.arange(rows.start, rows.stop)
            oracle = self._oracle.rows(rows)
            self._solver.run(blocks.channel, blocks.candidates, indices, False, oracle, blocks.error_variance)

    def begin(self, copy: int, row: int) -> None:
        sets = self.serving[copy].reshape(self.world.scenario.num_users, -1)
        sets[:, 0], sets[:, 1:] = self.blocks.nearest[row], -1

    def seen(self, copies: Copies, rows: Rows) -> dict[str, NDArray[Any]]:
        return self._links.seen(rows, self.serving[copies])

    def observe(self, copies: Copies, rows: Rows) -> Any:
        if self._shows_all_seen:
            return self.seen(copies, rows)
        if self._flat is None:
            return super().observe(copies, rows)
        flat = self._flat.take(rows, 0)
        if self._serving_slots is not None:
            serving = self._links.served(self.serving[copies])
            flat[..., self._serving_slots] = serving.reshape(*flat.shape[:-1], -1)
        return flat

    def score(self, actions: Integers, rows: Integers) -> None:
        blocks, results = self.blocks, self._results
        if not resolve_actions(actions, rows, *self._resolving):
            self.view.actions.require_range(actions[rows >= 0])
        run = self._solver.run if len(rows) == 1 else self._solver.run_in_threads
        run(blocks.channel, blocks.candidates, self._unsolved, True, results, blocks.error_variance)
        state = settle(rows, *self._settling)
        if state != kernels.SOUND:
            report_unsound_solve(failed=state == kernels.FAILED)

    def record(self, copies: Copies) -> dict[str, Any]:
        if isinstance(copies, slice):
            scores, counts = self._scores[copies].T.copy(), self._counts[copies].T.copy()
        else:
            scores, counts = self._scores[copies].tolist(), self._counts[copies].tolist()
        regret_db, cost_db, oracle_cost_db, oracle_gap_db, served, oracle_served, power_w, efficiency = scores
        handovers, invalid_actions, uncovered, bs_over_limit = counts
        info = {
            "cost_db": cost_db,
            "feasible": served == 1.0,
            "served_fraction": served,
            "min_efficiency": efficiency,
            "power_w": power_w,
            "bs_power_w": self._results.bs_power_w[copies].copy(),
            "bs_over_limit": bs_over_limit,
            "bs_load": self._bs_load[copies].copy(),
            "sinr_db": self._results.sinr_db[copies].copy(),
            "association": self.serving[copies].copy(),
            "handovers": handovers,
            "invalid_actions": invalid_actions,
            "uncovered": uncovered,
        }
        if self.has_oracle:
            info["regret_db"] = regret_db
            info["oracle_cost_db"] = oracle_cost_db
            info["oracle_gap_db"] = oracle_gap_db
            info["oracle_feasible"] = oracle_served == 1.0
            info["oracle_action"] = self._oracle_action[copies].copy()
        return info

    def best_actions(self, rows: Integers) -> Integers:
        if self.has_oracle:
            best = self._oracle.association[rows]
        else:
            blocks, results = self.blocks, self._solver.new_results(len(rows), beamformers=False)
            self._solver.run_in_threads(
                blocks.channel, blocks.candidates, rows, False, results, blocks.error_variance
            )
            best = results.association
        return as_action(best.reshape(len(rows), -1), self._solver.serving_bs)

    def history(self, rows: Integers) -> dict[str, NDArray[Any]]:
        score_db = self._scores[:, kernels.REGRET if self.has_oracle else kernels.COST].copy()
        history = super().history(rows) | {"score_db": score_db}
        if self._solver.objective == "max_min":
            history["min_efficiency"] = self._scores[:, kernels.MIN_EFFICIENCY].copy()
        return history if self._links.reported is None else history | {"reported": self._links.reported[rows]}

    def snapshot(self, copy: int, frames_scored: int, history: Seen) -> Snapshot:
        shown, bs_power_w = (
            super().snapshot(copy, frames_scored, history),
            self._results.bs_power_w[copy].copy(),
        )
        if frames_scored == 0:
            return shown
        return shown._replace(
            oracle_action=self._oracle_action[copy].copy() if self.has_oracle else None,
            bs_power_w=bs_power_w,
            feasible=bool(self._scores[copy, kernels.SERVED] == 1.0),
            over_limit=bs_power_w > self._limit_w,
        )
