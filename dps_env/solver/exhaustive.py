"""The optimum by trying every association, for small networks."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np

from dps_env.solver.compiled import CompiledSolver, kernel_arrays, solve_exactly
from dps_env.solver.kernels.batch import COST_DB, LOWER_BOUND_DB
from dps_env.solver.problem import Objective, Problem
from dps_env.solver.serving_sets import set_axes
from dps_env.solver.solution import TOLERANCE_DB, Solution
from dps_env.utils.errors import InputError

MAX_ASSOCIATIONS = 1_000_000
CHUNK = 4096


def solve_exhaustively(problem: Problem, objective: Objective, serving_bs: int = 1) -> Solution:
    """Solve one frame with each association fixed in turn, and keep the best.

    A set is never better than a larger one that contains it, so only the largest are tried.
    """
    candidates = [np.flatnonzero(row).tolist() + [-1] * (serving_bs - row.sum()) for row in problem.usable]
    total = math.prod(math.comb(len(stations), serving_bs) for stations in candidates)
    if total > MAX_ASSOCIATIONS:
        raise InputError(
            f"method 'exhaustive' would try about 1e{math.log10(total):.0f} associations; the limit is "
            f"{MAX_ASSOCIATIONS:,}. Method 'auto' finds the same optimum."
        )
    choices = [
        np.reshape(list(combinations(row, serving_bs)), (-1, *set_axes(serving_bs))) for row in candidates
    ]
    solver = CompiledSolver.of(problem, objective, node_limit=1, serving_bs=serving_bs)
    channel, usable, errors = kernel_arrays(problem)
    best, best_db, bound_db = None, np.inf, np.inf
    for start in range(0, total, CHUNK):
        numbers = np.arange(start, min(start + CHUNK, total))
        results = solver.new_results(len(numbers), beamformers=False)
        for user, stations in enumerate(choices):
            numbers, digit = np.divmod(numbers, len(stations))
            results.association[:, user] = stations[digit]
        solver.run_in_threads(channel, usable, np.zeros_like(numbers), True, results, errors)
        cost_db = np.nan_to_num(results.summary[:, COST_DB], nan=np.inf)
        bound_db = min(bound_db, np.nan_to_num(results.summary[:, LOWER_BOUND_DB], nan=-np.inf).min())
        if best is None or cost_db.min() < best_db:
            best, best_db = results.association[cost_db.argmin()], cost_db.min()

    solution = solve_exactly(problem, objective, best, serving_bs)
    if solution.status == "failed":
        return solution
    status = "optimal" if solution.cost_db <= bound_db + TOLERANCE_DB[objective] else "bounded"
    return replace(solution, lower_bound_db=bound_db, status=status, details={"associations": total})
