"""Algorithm 1 of the paper, in plain vectorised NumPy."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from dps_env.solver.dual_uplink import DualUplink, proves_out_of_reach
from dps_env.solver.problem import Objective, Problem
from dps_env.solver.scaled_frame import Complexes, Indices, Reals, ScaledFrame
from dps_env.solver.solution import Solution
from dps_env.utils.errors import InputError

TOLERANCE = 1e-8
MAX_ITERATIONS = 100_000


@dataclass(frozen=True)
class UplinkRun:
    """The rounds of a fixed-point iteration that started from zero.

    Attributes:
        powers: (rounds, K), the uplink powers after each round.
        residuals: (rounds,), the largest relative change of a power in each round.
    """

    powers: Reals
    residuals: Reals

    @property
    def details(self) -> dict[str, Any]:
        return {"iterations": len(self.residuals), "history": self.residuals, "uplink_power_w": self.powers}


def solve_fixed_point(
    problem: Problem,
    objective: Objective,
    *,
    tolerance: float = TOLERANCE,
    max_iterations: int = MAX_ITERATIONS,
) -> Solution:
    """Find the uplink powers by iteration, then the receivers, then the downlink powers.

    Details:
        iterations: the number of rounds.
        history: (rounds,), the largest relative change of a power in each round.
        uplink_power_w: (rounds, K), lambda after each round. Its last row sums to the optimal value.
    """
    frame = ScaledFrame(problem, objective)
    run = iterate_uplink(frame, tolerance, max_iterations)
    uplink = DualUplink(frame, run.powers[-1])
    return conclude(uplink, *uplink.best_beams(), run.details)


def iterate_uplink(
    frame: ScaledFrame, tolerance: float = TOLERANCE, max_iterations: int = MAX_ITERATIONS
) -> UplinkRun:
    """The bare iteration of Algorithm 1. With S_q = I + sum_j lambda_j h_jq h_jq^H:

    lambda_i <- min over candidates q of 1 / ((1 + 1/gamma_i) h_iq^H S_q^-1 h_iq)
    """
    columns = np.ascontiguousarray(frame.channel.transpose(1, 2, 0))
    rows = np.ascontiguousarray(frame.channel.conj().transpose(1, 0, 2))
    noise = np.eye(frame.problem.num_antennas)
    usable = frame.problem.usable.T
    signal_share = frame.target / (1.0 + frame.target)

    def update(powers: Reals) -> Reals:
        covariance = noise + (columns * powers) @ rows
        gain = np.einsum("qkm,qmk->qk", rows, np.linalg.solve(covariance, columns)).real
        return signal_share / (gain * usable).max(axis=0)

    return iterate_from_zero(update, frame, tolerance, max_iterations)


def iterate_from_zero(
    update: Callable[[Reals], Reals], frame: ScaledFrame, tolerance: float, max_iterations: int
) -> UplinkRun:
    """Apply `update` until the powers settle or pass the budget. They only rise, so that is final."""
    if not (isinstance(tolerance, Real) and 0.0 < tolerance < 1.0):
        raise InputError(f"tolerance must be a number between 0 and 1; got {tolerance!r}.")
    if not (isinstance(max_iterations, Integral) and max_iterations >= 1):
        raise InputError(f"max_iterations must be a whole number, 1 or more; got {max_iterations!r}.")
    powers = np.zeros(frame.problem.num_users)
    history, residuals = [], []
    with np.errstate(all="ignore"):
        for _ in range(max_iterations):
            try:
                updated = update(powers)
            except np.linalg.LinAlgError:
                break
            total = updated.sum()
            if not (total < np.inf and updated.min() > 0.0):
                break
            residuals.append(np.abs(1.0 - powers / updated).max())
            history.append(powers := updated)
            if residuals[-1] <= tolerance or total > frame.budget:
                break
    return UplinkRun(np.array(history or [powers]), np.array(residuals))


def conclude(
    uplink: DualUplink, association: Indices, beamformers: Complexes, details: dict[str, Any]
) -> Solution:
    """The solution that an iteration has reached, if it passes the checks, or else the reason for none."""
    frame, lower_bound = uplink.frame, uplink.lower_bound()
    solution = frame.checked_solution(association, beamformers, lower_bound, details)
    if solution is not None:
        return solution
    if lower_bound > frame.budget or proves_out_of_reach(frame):
        return frame.infeasible(details)
    cause = f"After {details['iterations']} iterations the beams do not meet the targets within the budget."
    return frame.failed(cause, details)
