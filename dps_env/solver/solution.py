"""The result of every solution method."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env.solver.problem import Objective, Problem

# How far `cost_db` may lie above `lower_bound_db` in a solution whose status is "optimal".
TOLERANCE_DB: dict[str, float] = {"sum_power": 1e-5, "margin": 0.01, "max_min": 1e-5}


class ConvergenceWarning(RuntimeWarning):
    """A solve stopped before its bounds met."""


@dataclass(frozen=True, eq=False)
class Solution:
    """An association with its beams and its score. Leading axes are the problem's batch axes.

    Attributes:
        association: (..., K), each user's BS, or -1 out of coverage. With `serving_bs` above 1 it is
            (..., K, c): each user's BSs in rising order, and then -1 if it has fewer.
        beamformers: complex (..., K, M), or (..., K, c, M) in the order of the association.
        bs_power_w: (..., Q).
        sinr_db: (..., K); -inf for a user without a beam.
        value: the weighted sum power in watts, or the margin. Under max-min it is min(1 / t, 1).
        served_fraction: the share t <= 1 of its SINR target that every user gets within the budget.
            Under max-min t can pass 1, and this is min(t, 1).
        lower_bound_db: a proven bound below the best `cost_db`.
        status: one of
            "optimal": `gap_db` is within the method's tolerance.
            "bounded": the beams are valid, but a better answer may lie up to `gap_db` below.
            "infeasible": the targets are out of reach and this method cannot grade that. Numbers are NaN.
            "failed": the method found no answer that passes its checks. Numbers are NaN.
        details: what one method adds, such as its iterations, history or search nodes.
    """

    association: NDArray[np.int64]
    beamformers: NDArray[np.complex128]
    bs_power_w: NDArray[np.float64]
    sinr_db: NDArray[np.float64]
    value: Any
    served_fraction: Any
    lower_bound_db: Any
    status: Any
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def feasible(self) -> Any:
        """Whether the beams meet every target within the budget."""
        return self.served_fraction == 1.0

    @property
    def cost_db(self) -> Any:
        """10 log10(value / served_fraction): the one score of every association."""
        with np.errstate(divide="ignore"):
            return 10.0 * np.log10(np.divide(self.value, self.served_fraction))

    @property
    def gap_db(self) -> Any:
        """How far `cost_db` can be from the optimum at most."""
        cost_db = self.cost_db
        with np.errstate(invalid="ignore"):
            return np.where(cost_db == self.lower_bound_db, 0.0, cost_db - self.lower_bound_db)[()]


def budget(problem: Problem, objective: Objective) -> float:
    """The largest `value` that a solution may have."""
    return float(problem.weights @ problem.max_power_w) if objective == "sum_power" else 1.0


def stack(solutions: Sequence[Solution], batch_shape: tuple[int, ...]) -> Solution:
    """Join the solutions of single frames into that of a batch. Details become arrays of objects."""
    if not batch_shape:
        return solutions[0]
    arrays = {}
    for name in (entry.name for entry in fields(Solution) if entry.name != "details"):
        stacked = np.array([getattr(solution, name) for solution in solutions])
        arrays[name] = stacked.reshape(batch_shape + stacked.shape[1:])
    details = {
        key: np.fromiter((one.details.get(key) for one in solutions), dtype=object).reshape(batch_shape)
        for key in dict.fromkeys(key for solution in solutions for key in solution.details)
    }
    return Solution(**arrays, details=details)
