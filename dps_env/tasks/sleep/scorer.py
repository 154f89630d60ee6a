"""Scores a set of awake BSs in the frame after the one that the agent saw."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env.envs.links import LinkRows, describe_links
from dps_env.envs.scorer import Copies, Rows, Scorer
from dps_env.envs.snapshot import Snapshot
from dps_env.envs.views import Integers, Seen
from dps_env.solver import Problem
from dps_env.tasks.sleep import kernels
from dps_env.tasks.sleep.losses import SetSolver, SleepLosses, check_gap
from dps_env.tasks.sleep.views import ENTRIES
from dps_env.world import Frames, FrameSource, World


class SleepScorer(Scorer):
    """A row of the blocks holds the frame to be scored, and the observation of the frame before it."""

    def __init__(self, world: World, num_copies: int) -> None:
        super().__init__(world, num_copies)
        scenario, num_bs = world.scenario, world.scenario.num_bs
        self._losses = SleepLosses(world)
        self._solver = SetSolver(self._losses, num_copies, num_bs)
        self._scale_w = float(self._losses.powers[kernels.IDLE].sum())
        stored = [key for key in self.view.keys if key not in ("awake", "bs_load", "bs_power_w")]
        self._links = LinkRows(scenario, self.blocks.num_rows, {key: ENTRIES[key] for key in stored})
        self._awake = np.ones((num_copies, num_bs), dtype=np.int64)
        self._bs_load = np.zeros_like(self._awake)
        self._counts, self._waking_w = np.zeros((num_copies, 3), dtype=np.int64), np.zeros(num_copies)
        self.rewards = np.zeros(num_copies)
        rows = self.blocks.num_rows if self.has_oracle else 0
        self._best, self._best_w = np.zeros((rows, num_bs), dtype=np.int64), np.zeros((2, rows))
        # What a step scored stays here when the next block replaces its row.
        self._step_best, self._step_best_w = np.zeros_like(self._awake), np.zeros((2, num_copies))
        # For each copy, the description of its latest frame; and its lead-in with all BSs awake.
        self._unshown: list[dict[str, NDArray[Any]]] = [{} for _ in range(num_copies)]
        self._lead_ins: list[Any] = [None] * num_copies

    def lead_in(self, copy: int, episode: FrameSource) -> None:
        frames = episode.next_frames(1)
        self._unshown[copy] = self._describe(frames)
        solver, all_awake = SetSolver(self._losses, 1, self._awake.shape[1]), np.ones_like(self._awake[:1])
        links = frames.channel, frames.candidates, frames.error_variance
        solver.run(links, np.zeros(1, dtype=np.int64), all_awake)
        self._lead_ins[copy] = solver.results.association[0], solver.bs_power_w[0], frames.position_m

    def prepare(self, rows: slice, frames: Frames) -> None:
        described = self._describe(frames)
        # Each row shows the frame before it, so a copy's last frame waits for its next block.
        self._links.store(
            slice(rows.start + 1, rows.stop), {key: part[:-1] for key, part in described.items()}
        )
        for copy, own, place in self.blocks.by_copy(rows):
            self._links.store(slice(own.start, own.start + 1), self._unshown[copy])
            self._unshown[copy] = {key: part[place][-1:].copy() for key, part in described.items()}
        if self.has_oracle:
            best = self._losses.best_sets(*self.blocks.links(rows))
            self._best[rows], self._best_w[0, rows], self._best_w[1, rows] = best

    def begin(self, copy: int, row: int) -> None:
        self.serving[copy], self._solver.bs_power_w[copy], _ = self._lead_ins[copy]
        self._awake[copy] = 1
        self._bs_load[copy] = np.bincount(self.serving[copy] + 1, minlength=self._awake.shape[1] + 1)[1:]

    def seen(self, copies: Copies, rows: Rows) -> dict[str, NDArray[Any]]:
        seen = self._links.seen(rows, self.serving[copies])
        seen["awake"] = self._awake[copies].astype(np.int8)
        seen["bs_load"] = self._bs_load[copies].astype(np.float32)
        seen["bs_power_w"] = self._solver.bs_power_w[copies].astype(np.float32)
        return seen

    def score(self, actions: Integers, rows: Integers) -> None:
        solver = self._solver
        if not kernels.switch(rows, actions, self._losses.powers, self._awake, self._counts, self._waking_w):
            self.view.actions.require_range(actions[rows >= 0])
        links = self.blocks.channel, self.blocks.candidates, self.blocks.error_variance
        solver.run(links, rows, self._awake, threads=len(rows) > 1)
        if self.has_oracle:
            self._step_best, self._step_best_w = self._best.take(rows, 0), self._best_w.take(rows, 1)
        losses = solver.accounts, self._waking_w, self._best_w[0], self._scale_w
        served = solver.results.association, self.serving, self._bs_load, self._counts
        check_gap(kernels.reward_sets(rows, *losses, *served, self.rewards))

    def record(self, copies: Copies) -> dict[str, Any]:
        # One copy's numbers are Python's own.
        plain: Any = np.ndarray.copy if isinstance(copies, slice) else np.ndarray.tolist
        results, awake = self._solver.results, self._awake[copies].copy()
        loss_w, power_w, transmit_power_w, shortfall, _, _ = plain(self._solver.accounts[copies].T)
        wakes, num_awake, present = plain(self._counts[copies].T)
        info = {
            "loss_w": loss_w,
            "power_w": power_w,
            "transmit_power_w": transmit_power_w,
            "shortfall": shortfall,
            "feasible": shortfall == 0.0,
            "present": present,
            "awake": awake,
            "num_awake": num_awake,
            "wakes": wakes,
            "bs_power_w": self._solver.bs_power_w[copies].copy(),
            "bs_load": self._bs_load[copies].copy(),
            "sinr_db": results.sinr_db[copies].copy(),
            "association": self.serving[copies].copy(),
        }
        if self.has_oracle:
            info["oracle_loss_w"], info["oracle_power_w"] = plain(self._step_best_w[:, copies])
            info["regret_w"] = loss_w - info["oracle_loss_w"]
            info["oracle_action"] = self._step_best[copies].copy()
        return info

    def best_actions(self, rows: Integers) -> Integers:
        if self.has_oracle:
            return self._best[rows]
        return self._losses.best_sets(*self.blocks.links(rows))[0]

    def open_options(self, rows: Integers) -> NDArray[np.bool_]:
        return np.ones((*self._awake.shape, 2), dtype=bool)

    def problem(self, rows: Rows) -> Problem:
        return super().problem(rows).replace(weights=self._losses.powers[kernels.SLOPE])

    def history(self, rows: Integers) -> dict[str, NDArray[Any]]:
        accounts = self._solver.accounts.T.copy()
        history = super().history(rows) | {"num_awake": self._awake.sum(axis=1)}
        history |= {"power_w": accounts[kernels.POWER], "present": accounts[kernels.PRESENT]}
        return history | ({"oracle_power_w": self._step_best_w[1]} if self.has_oracle else {})

    def snapshot(self, copy: int, frames_scored: int, history: Seen) -> Snapshot:
        reported, row = self._links.reported, copy * self.blocks.length + frames_scored % self.blocks.length
        return (
            super()
            .snapshot(copy, frames_scored, history)
            ._replace(
                # Users go far in a frame, and come and go, so a long trail would only clutter the map.
                trail_m=history["position_m"][-6:] if history else self._lead_ins[copy][2],
                bs_power_w=self._solver.bs_power_w[copy].copy(),
                switched_off=self._awake[copy] == 0,
                feasible=bool(self._solver.accounts[copy, kernels.SHORTFALL] == 0) if history else None,
                reported=None if reported is None else reported[row].copy(),
            )
        )

    def _describe(self, frames: Frames) -> dict[str, NDArray[Any]]:
        clock = np.zeros((len(frames.channel), 2))
        if frames.time_of_day is not None:
            clock[:, 0], clock[:, 1] = (
                np.cos(math.tau * frames.time_of_day),
                np.sin(math.tau * frames.time_of_day),
            )
        traffic = {"candidates": frames.candidates, "present": frames.nearest >= 0, "time_of_day": clock}
        return describe_links(frames, self.world.noise_w) | traffic
