"""The Python face of the kernels: `solve`'s compiled methods, and the unchecked solver behind the scorer."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dps_env.solver.directions import own_links
from dps_env.solver.kernels.batch import (
    COST_DB,
    EFFORT,
    LOWER_BOUND_DB,
    SERVED_FRACTION,
    SUMMARY_COLUMNS,
    VALUE,
)
from dps_env.solver.kernels.control import solve_powers
from dps_env.solver.kernels.joint import solve_sets
from dps_env.solver.kernels.margin import ROUNDING, solve_margin
from dps_env.solver.kernels.sum_power import solve_sum_power
from dps_env.solver.problem import Objective, Problem
from dps_env.solver.serving_sets import checked_serving_bs, set_axes
from dps_env.solver.solution import TOLERANCE_DB, ConvergenceWarning, Solution, budget
from dps_env.utils.errors import InputError, is_whole
from dps_env.utils.threads import in_parallel

DEFAULT_NODE_LIMIT = 10_000
# These antenna counts get kernels with unrolled loops. All others share one.
UNROLLED_ANTENNAS = (4, 8)
UNROLLED_SET_ANTENNAS = (2, 4)
# About the number of channel entries whose solve is worth waking a thread for.
ENTRIES_A_THREAD = {"sum_power": 8000, "max_min": 8000, "margin": 500}
SET_ENTRIES_A_THREAD = 1000

_STATUSES = np.array(["bounded", "failed", "optimal"])


class Results(NamedTuple):
    """What the kernels write, with a row for each frame. t is 10^(-cost_db / 10) under max-min.

    With `serving_bs` above 1, the association is (rows, K, c) and the beamformers are (rows, K, c, M).
    """

    association: NDArray[np.int64]
    bs_power_w: NDArray[np.float64]
    sinr_db: NDArray[np.float64]
    beamformers: NDArray[np.complex128]
    summary: NDArray[np.float64]

    def rows(self, part: slice) -> "Results":
        association, bs_power_w, sinr_db, beamformers, summary = self
        return Results(association[part], bs_power_w[part], sinr_db[part], beamformers[part], summary[part])


class CompiledSolver:
    """The kernel of one objective, bound to a network's constants. It trusts all but `serving_bs`."""

    def __init__(
        self,
        objective: Objective,
        num_antennas: int,
        sinr_target_db: NDArray[np.float64],
        noise_w: NDArray[np.float64],
        max_power_w: NDArray[np.float64],
        weights: NDArray[np.float64],
        node_limit: int,
        serving_bs: int = 1,
    ) -> None:
        self.objective = objective
        self._shape = num_users, num_bs, _ = len(noise_w), len(weights), num_antennas
        self.serving_bs = checked_serving_bs(serving_bs, objective, *self._shape)
        self._network = 10.0 ** (sinr_target_db / 10.0), *map(np.array, (noise_w, weights, max_power_w))
        joint, max_min, budget_w = serving_bs > 1, objective == "max_min", float(weights @ max_power_w)
        entries = SET_ENTRIES_A_THREAD if joint else ENTRIES_A_THREAD[objective]
        self._frames_a_thread = max(1, entries // (num_users * num_bs * num_antennas))
        unrolls = num_antennas in (UNROLLED_SET_ANTENNAS if joint else UNROLLED_ANTENNAS)
        unrolled = (0,) * num_antennas if unrolls else ()
        self._no_errors = np.zeros((0, num_users, num_bs)) if joint else None
        self._kernel: Callable[..., int]
        self._constants: tuple[Any, ...]
        if joint:
            self._kernel, self._constants = solve_sets, (unrolled, budget_w, max_min)
        elif objective == "margin":
            self._kernel, self._constants = solve_margin, (unrolled, node_limit)
        else:
            self._kernel, self._constants = solve_sum_power, (unrolled, budget_w, max_min or None)
        self._memory_bytes = 0

    @classmethod
    def of(
        cls, problem: Problem, objective: Objective, node_limit: int, serving_bs: int = 1
    ) -> "CompiledSolver":
        constants = problem.sinr_target_db, problem.noise_w, problem.max_power_w, problem.weights
        return cls(objective, problem.num_antennas, *constants, node_limit, serving_bs)

    def new_results(self, count: int, beamformers: bool) -> Results:
        (num_users, num_bs, num_antennas), members = self._shape, set_axes(self.serving_bs)
        return Results(
            np.zeros((count, num_users, *members), dtype=np.int64),
            np.zeros((count, num_bs)),
            np.zeros((count, num_users)),
            np.zeros((count, num_users if beamformers else 0, *members, num_antennas), dtype=np.complex128),
            np.zeros((count, SUMMARY_COLUMNS)),
        )

    def run(
        self,
        channel: Any,
        usable: Any,
        frames: Any,
        fixed: bool,
        results: Results,
        error_variance: Any = None,
    ) -> None:
        """Solve `channel[frames[n]]` into row n, unless it is -1. `fixed` keeps the row's association.

        All arrays are in C order. `error_variance` is float64, and has the shape of `usable`.
        """
        memory = np.empty(self._memory_bytes, np.uint8)
        errors = self._no_errors if error_variance is None else error_variance
        arrays = channel, usable, errors, frames, fixed, *self._network, *results
        needed = self._kernel(memory, arrays, *self._constants)
        if needed > len(memory):
            self._memory_bytes = max(needed, self._memory_bytes)
            self.run(channel, usable, frames, fixed, results, error_variance)

    def run_in_threads(
        self,
        channel: Any,
        usable: Any,
        frames: Any,
        fixed: bool,
        results: Results,
        error_variance: Any = None,
    ) -> None:
        def run_part(part: slice) -> None:
            self.run(channel, usable, frames[part], fixed, results.rows(part), error_variance)

        in_parallel(run_part, len(frames), self._frames_a_thread)


class _PowerSolver(CompiledSolver):
    """Keeps the association and the beam directions that are in each row of the results."""

    def __init__(self, problem: Problem, objective: Objective) -> None:
        network = problem.sinr_target_db, problem.noise_w, problem.max_power_w, problem.weights
        super().__init__(objective, problem.num_antennas, *network, node_limit=1)
        per_bs = objective == "margin"
        limit = budget(problem, "margin" if per_bs else "sum_power")
        self._kernel, self._constants = solve_powers, (per_bs, limit, objective == "max_min")


def checked_node_limit(node_limit: Any) -> int:
    if not is_whole(node_limit) or not 1 <= node_limit < 2**63:
        raise InputError(f"node_limit must be a whole number of at least 1; got {node_limit!r}.")
    return int(node_limit)


def solve_exactly(
    problem: Problem,
    objective: Objective,
    association: NDArray[np.int64] | None,
    serving_bs: int = 1,
    *,
    node_limit: int = DEFAULT_NODE_LIMIT,
) -> Solution:
    """Branch and bound over at most `node_limit` nodes for the margin, and else Newton's method."""
    solution = _solve(problem, objective, association, checked_node_limit(node_limit), serving_bs)
    _warn_if_open(solution, "reached node_limit or " if objective == "margin" else "")
    return solution


def solve_for_directions(
    problem: Problem, objective: Objective, association: NDArray[np.int64], directions: NDArray[np.complex128]
) -> Solution:
    """The best powers for directions of length 1."""
    solver, stations = _PowerSolver(problem, objective), association.reshape(-1, problem.num_users)
    results = solver.new_results(len(stations), beamformers=True)
    signal = np.abs(np.vecdot(own_links(problem, association), directions))[..., None]
    results.association[:] = stations
    np.divide(directions, signal, out=results.beamformers.reshape(directions.shape), where=signal > 0.0)
    # A beam that its own user cannot hear is scored as an association with a zero link is.
    unheard = ((signal.reshape(stations.shape) == 0.0) & (stations >= 0)).any(axis=-1)
    results.beamformers[unheard], results.sinr_db[unheard] = 0.0, -np.inf
    results.summary[unheard, VALUE] = budget(problem, objective)
    results.summary[unheard, COST_DB] = results.summary[unheard, LOWER_BOUND_DB] = np.inf
    frames = np.where(unheard, -1, np.arange(len(stations)))
    channel, usable, errors = kernel_arrays(problem)
    solver.run_in_threads(channel, usable, frames, True, results, errors)
    solution = replace(_as_solution(problem, objective, results), details={})
    _warn_if_open(solution, "")
    return solution


def _warn_if_open(solution: Solution, other_cause: str) -> None:
    if (open_count := np.count_nonzero(solution.status != "optimal")) > 0:
        warnings.warn(
            f"{open_count} of {np.size(solution.status)} solves {other_cause}ran out of precision before "
            "their bounds met. See Solution.status and Solution.gap_db.",
            ConvergenceWarning,
            stacklevel=4,
        )


def solve_by_rounding(
    problem: Problem, objective: Objective, association: NDArray[np.int64] | None
) -> Solution:
    """The paper's Algorithm 2: the relaxation as a lower bound, and its rounding as the answer."""
    return _solve(problem, objective, association, ROUNDING, 1)


def _solve(
    problem: Problem, objective: Objective, association: Any, node_limit: int, serving_bs: int
) -> Solution:
    solver = CompiledSolver.of(problem, objective, node_limit, serving_bs)
    channel, usable, errors = kernel_arrays(problem)
    results = solver.new_results(len(channel), beamformers=True)
    if association is not None:
        results.association[:] = association.reshape(results.association.shape)
    solver.run_in_threads(channel, usable, np.arange(len(channel)), association is not None, results, errors)
    return _as_solution(problem, objective, results)


def _as_solution(problem: Problem, objective: Objective, results: Results) -> Solution:
    summary = results.summary
    failed = np.isnan(summary[:, COST_DB])
    if failed.any():
        results.association[failed] = -1
        for array in (results.bs_power_w, results.sinr_db, results.beamformers, summary[:, :EFFORT]):
            array[failed] = np.nan
    closed = summary[:, COST_DB] <= summary[:, LOWER_BOUND_DB] + TOLERANCE_DB[objective]
    status = _STATUSES[2 * closed + failed]

    def shaped(array: NDArray[Any]) -> Any:
        return array.reshape(problem.batch_shape + array.shape[1:])[()]

    return Solution(
        association=shaped(results.association),
        beamformers=shaped(results.beamformers),
        bs_power_w=shaped(results.bs_power_w),
        sinr_db=shaped(results.sinr_db),
        value=shaped(summary[:, VALUE]),
        served_fraction=shaped(summary[:, SERVED_FRACTION]),
        lower_bound_db=shaped(summary[:, LOWER_BOUND_DB]),
        status=shaped(status),
        details={"nodes" if objective == "margin" else "iterations": shaped(summary[:, EFFORT].astype(int))},
    )


def kernel_arrays(problem: Problem) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any] | None]:
    """The channel, the usable links and the error variances, as `CompiledSolver.run` takes them."""
    errors = None if problem.error_variance is None else _as_batch(problem.error_variance, 2)
    return _as_batch(problem.channel, 3), _as_batch(problem.usable, 2), errors


def _as_batch(array: NDArray[Any], frame_axes: int) -> NDArray[Any]:
    """One batch axis, and marked writable, for Numba would compile everything again for read-only arrays."""
    batch = array.reshape(-1, *array.shape[-frame_axes:])
    batch.flags.writeable = True
    return batch
