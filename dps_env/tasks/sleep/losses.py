"""The loss of any set of awake BSs in any frame."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dps_env.envs.scorer import report_unsound_solve
from dps_env.solver.compiled import CompiledSolver
from dps_env.solver.problem import checked_errors
from dps_env.solver.repeated import ERRORS_NEEDED
from dps_env.solver.solution import TOLERANCE_DB
from dps_env.tasks.sleep import kernels, search
from dps_env.tasks.sleep.settings import MAX_SEARCHED_BS, TOO_MANY_SETS
from dps_env.utils.errors import InputError
from dps_env.world import World

Floats = NDArray[np.float64]
# The channels, the candidates and the error variances, or None, of some frames.
Links = tuple[Any, Any, Any]

_BATCH_ENTRIES = 2**16  # of the staged channels, so that they stay in the processor's cache


class Prices(NamedTuple):
    """Each array has an entry for each pair of a frame and a set."""

    loss_w: Floats
    power_w: Floats  # drawn
    shortfall: Floats


class SetSolver:
    """Solves up to `count` pairs of a frame and a set of at most `width` BSs. It trusts its arguments.

    Attributes:
        results: the solver's, of which `association` and `sinr_db` hold for the whole network.
        bs_power_w, accounts: a row for each pair.
    """

    def __init__(self, losses: "SleepLosses", count: int, width: int) -> None:
        self._losses, (num_users, num_bs, num_antennas) = losses, losses.shape
        self._solver = losses.solver_of_width(width)
        self._staged = np.empty((count, num_users, width, num_antennas), dtype=np.complex128)
        self._usable = np.empty(self._staged.shape[:-1], dtype=bool)
        self._members, self._slots = np.zeros((count, width), dtype=np.int64), np.empty(count, dtype=np.int64)
        self.results = self._solver.new_results(count, beamformers=False)
        self.bs_power_w, self.accounts = np.zeros((count, num_bs)), np.zeros((count, kernels.ACCOUNT_COLUMNS))

    def run(self, links: Links, frames: Any, awake: Any, threads: bool = False) -> None:
        channel, candidates, errors = links
        losses, results, staged = self._losses, self.results, (self._usable, self._members, self._slots)
        parts, staged_parts = channel.view(np.float64), self._staged.view(np.float64)
        kernels.stage_sets(parts, candidates, frames, awake, losses.powers, staged_parts, *staged)
        if errors is not None:  # they scale as the gains of the staged channels do
            members, budget_w = self._members[: len(frames)], awake @ losses.powers[kernels.BUDGET]
            scale = (members >= 0) * budget_w[:, None] / losses.powers[kernels.SLOPE, members]
            errors = np.take_along_axis(errors[frames], members[:, None], axis=-1) * scale[:, None]
        run = self._solver.run_in_threads if threads else self._solver.run
        run(self._staged, self._usable, self._slots[: len(frames)], False, results, errors)
        solved = self._members, results.association, results.bs_power_w, results.summary
        constants = losses.powers, losses.target, losses.price_w
        kernels.settle_sets(candidates, frames, awake, *constants, *solved, self.bs_power_w, self.accounts)


class SleepLosses:
    """Prices sets of awake BSs in the frames of a sleep task's world. Losses here leave out waking.

    `channel` is (T, K, Q, M) and `candidates` (T, K, Q), as in `world.episode(seed).next_frames(T)`.
    A world with `pilot_power_w` also needs those frames' `error_variance`.

    Attributes:
        wake_w: (Q,), what waking each BS adds to the loss of one frame.
    """

    def __init__(self, world: World) -> None:
        scenario = world.scenario
        if scenario.task != "sleep":
            raise InputError(
                f"Sets of awake BSs belong to task='sleep'; this world has task={scenario.task!r}."
            )
        self.shape = scenario.num_users, scenario.num_bs, scenario.num_antennas
        fields = scenario.idle_power_w, scenario.sleep_power_w, scenario.power_slope, scenario.wake_energy_j
        idle_w, asleep_w, slope, wake_j = (np.full(scenario.num_bs, field, dtype=float) for field in fields)
        self.wake_w = wake_j / scenario.frame_s
        self.powers = np.array([idle_w, asleep_w, slope, slope * world.max_power_w, self.wake_w])
        self.target, self.price_w = 10 ** (world.sinr_target_db / 10), float(scenario.outage_price_w)
        self._noise_w, self._target_db = np.array(world.noise_w), world.sinr_target_db
        self._max_power_w, self._needs_errors = world.max_power_w, scenario.pilot_power_w is not None

    def all_sets(self) -> NDArray[np.int64]:
        """(2^Q, Q), with bit q of each row's number in column q."""
        return unpacked(np.arange(self._num_sets()), self.shape[1])

    def price(
        self,
        channel: ArrayLike,
        candidates: ArrayLike,
        frames: ArrayLike,
        awake: ArrayLike,
        error_variance: ArrayLike | None = None,
    ) -> Prices:
        """The loss of frame `frames[n]` with the BSs of `awake[n]`. One frame number serves all N."""
        links, sets = self._checked(channel, candidates, error_variance), np.asarray(awake)
        if sets.ndim != 2 or sets.shape[1] != self.shape[1] or ((sets != 0) & (sets != 1)).any():
            raise InputError(f"awake must be an array of 0 and 1, of shape (N, {self.shape[1]}).")
        indices = np.asarray(frames)
        is_valid = indices.dtype.kind in "iu" and indices.shape in ((), sets.shape[:1])
        if not is_valid or ((indices < 0) | (indices >= len(links[0]))).any():
            raise InputError(
                f"frames must be one number below {len(links[0])}, or one for each row of awake."
            )
        indices, sets = np.full(len(sets), indices, np.int64), np.array(sets, np.int64, order="C")
        return Prices(
            *self._accounts(links, indices, sets).T[[kernels.LOSS, kernels.POWER, kernels.SHORTFALL]]
        )

    def best_sets(
        self, channel: ArrayLike, candidates: ArrayLike, error_variance: ArrayLike | None = None
    ) -> tuple[NDArray[np.int64], Floats, Floats]:
        """Each frame's set of least loss (T, Q), that loss, and the power that the set draws.

        Sets are solved in the order of their bounds, until the next bound is no lower than the best loss.
        """
        links = self._checked(channel, candidates, error_variance)
        bounds_w = self._lower_bounds_w(*links[:2])
        order = bounds_w.argsort(axis=1)
        ranked_w = np.take_along_axis(bounds_w, order, axis=1)
        best, accounts = order[:, 0].copy(), np.full((len(order), kernels.ACCOUNT_COLUMNS), np.inf)
        start = 0
        # Later sets rarely win, so they are taken in growing groups, which saves calls.
        while (is_open := ranked_w[:, start : start + 1 + start // 3] < accounts[:, [kernels.LOSS]]).any():
            frames, ranks = np.nonzero(is_open)
            numbers, start = order[frames, start + ranks], start + is_open.shape[1]
            found = self._accounts(links, frames, unpacked(numbers, self.shape[1]))
            search.keep_best(frames, numbers, found, best, accounts)
        return unpacked(best, self.shape[1]), accounts[:, kernels.LOSS], accounts[:, kernels.POWER]

    def best_plan(
        self, channel: ArrayLike, candidates: ArrayLike, error_variance: ArrayLike | None = None
    ) -> NDArray[np.int64]:
        """(T, Q), the sets of least total loss, waking included, from a start with all BSs awake.

        The table of each frame's and each set's loss starts as lower bounds. Each round finds the cheapest
        plan through it and solves the entries on that plan. A cheapest plan that is all solved is optimal.
        """
        links = self._checked(channel, candidates, error_variance)
        table_w = self._lower_bounds_w(*links[:2])
        totals_w, is_solved = np.empty_like(table_w), np.zeros(table_w.shape, dtype=bool)
        every_frame, plan = np.arange(len(table_w)), np.empty(len(table_w), dtype=np.int64)
        while True:
            search.find_cheapest_plan(table_w, self.wake_w, totals_w, plan)
            frames, sets = np.flatnonzero(~is_solved[every_frame, plan]), unpacked(plan, self.shape[1])
            if not len(frames):
                return sets
            table_w[frames, plan[frames]] = self._accounts(links, frames, sets[frames])[:, kernels.LOSS]
            is_solved[frames, plan[frames]] = True

    def solver_of_width(self, width: int) -> CompiledSolver:
        """For staged problems, whose weights and budget are 1."""
        constants = self._target_db, self._noise_w, np.full(width, 1 / width), np.ones(width)
        return CompiledSolver("sum_power", self.shape[2], *constants, node_limit=1)

    def _lower_bounds_w(self, channel: Any, candidates: Any) -> Floats:
        """Errors only add to a loss, so the bounds hold without them."""
        bounds_w = np.empty((len(channel), self._num_sets()))
        search.bound_sets(
            channel, candidates, self.powers, self.target, self._noise_w, self.price_w, bounds_w
        )
        return bounds_w

    def _accounts(self, links: Links, frames: Any, awake: Any) -> Floats:
        num_users, num_bs, num_antennas = self.shape
        accounts = np.empty((len(frames), kernels.ACCOUNT_COLUMNS))
        # Small sets solve faster as small problems.
        widths = np.minimum(np.maximum(awake.sum(axis=1) + 3, 4) // 4 * 4, num_bs)
        for width in set(widths.tolist()):
            rows = np.flatnonzero(widths == width)
            batch = max(1, min(len(rows), _BATCH_ENTRIES // (num_users * width * num_antennas)))
            solver = SetSolver(self, batch, width)
            for start in range(0, len(rows), batch):
                part = rows[start : start + batch]
                solver.run(links, frames[part], awake[part])
                accounts[part] = solver.accounts[: len(part)]
        check_gap(accounts[:, kernels.GAP_DB].max(initial=0.0))
        return accounts

    def _num_sets(self) -> int:
        if self.shape[1] > MAX_SEARCHED_BS:
            raise InputError(f"num_bs is {self.shape[1]}. {TOO_MANY_SETS}")
        return 2 ** self.shape[1]

    def _checked(self, channel: ArrayLike, candidates: ArrayLike, errors: ArrayLike | None) -> Links:
        channel = np.require(channel, np.complex128, ["C", "W"])
        candidates = np.require(candidates, bool, ["C", "W"])
        if channel.shape[1:] != self.shape or candidates.shape != channel.shape[:-1]:
            raise InputError(
                f"channel must have shape (T, K, Q, M) with (K, Q, M) = {self.shape}, and candidates "
                f"(T, K, Q); got {channel.shape} and {candidates.shape}."
            )
        if errors is not None:
            errors = checked_errors(errors, candidates.shape, self._noise_w, self._max_power_w)
        elif self._needs_errors:
            raise InputError(ERRORS_NEEDED)
        return channel, candidates, errors


def unpacked(numbers: NDArray[np.int64], num_bs: int) -> NDArray[np.int64]:
    return (numbers[..., None] >> np.arange(num_bs)) & 1


def check_gap(gap_db: float) -> None:
    if not gap_db <= TOLERANCE_DB["sum_power"]:
        report_unsound_solve(failed=bool(np.isnan(gap_db)))
