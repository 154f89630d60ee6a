"""What the cone programs share: well-scaled variables, the call to Clarabel, and the verdict."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from dps_env.solver.compiled import solve_exactly
from dps_env.solver.dual_uplink import DualUplink, proves_out_of_reach
from dps_env.solver.scaled_frame import Complexes, Indices, Reals, ScaledFrame
from dps_env.solver.solution import Solution
from dps_env.utils.errors import InputError

MAX_COEFFICIENTS = 50_000_000
_SCALING_ROUNDS = 3


class Whitening:
    """A change of variables that brings a program's numbers near 1, however far apart the gains are.

    With a rough guess lambda0 of the uplink powers, the beam of link l = (i, q) is written as
    w = sqrt(unit) T x, where T whitens I + sum_{j != i} lambda0_j h_jq h_jq^H and the errors, and the
    constraint of user j is multiplied by lambda0_j / unit. The guess changes only the conditioning.

    Attributes:
        guess: (K,), lambda0.
        unit: sum lambda0, the unit of power.
        noise: (K,), the noise in each user's constraint.
        transform: (L, M, M), T.
        cost: (L, M); the power of a link is unit x sum cost |x|^2.
        channel: (L, K, M); user j receives the amplitude channel[l, j]^H x of link l.
    """

    def __init__(self, frame: ScaledFrame, guess: Reals | None = None) -> None:
        if guess is None:
            guess = np.zeros_like(frame.target)
            for _ in range(_SCALING_ROUNDS):
                guess = DualUplink(frame, guess).needs()
                guess *= min(1.0, frame.budget * frame.num_pools / guess.sum())
        uplink = DualUplink(frame, guess)
        self.guess = guess
        self.unit = guess.sum()
        self.noise = guess / self.unit
        self.cost = 1.0 / (1.0 + (guess @ frame.errors)[frame.link_bs, None] + uplink.interference)
        self.transform = uplink.basis * np.sqrt(self.cost)[:, None, :]
        heard = frame.channel.transpose(1, 0, 2)[frame.link_bs] * np.sqrt(guess)[:, None]
        self.channel = heard @ self.transform.conj()


@dataclass(frozen=True)
class Relaxed:
    """The answer of a program in which several BSs may transmit to one user.

    Attributes:
        lower_bound: proven from the dual variables, not taken on the solver's word.
        signal: (L,), the signal power that each link delivers, comparable among the links of one user.
        directions: (L, M), each link's beam, at a scale that is free for each user.
    """

    lower_bound: float
    signal: Reals
    directions: Complexes

    def strongest(self, frame: ScaledFrame) -> tuple[Indices, Complexes]:
        """For each user, the BS that delivers most of its signal, and beams along those links."""
        links = frame.best_links(self.signal)
        return frame.link_bs[links], frame.beams_along(frame.link_bs[links], self.directions[links])


def refuse_oversized(num_coefficients: int) -> None:
    if num_coefficients > MAX_COEFFICIENTS:
        raise InputError(
            f"This frame's cone program would have {num_coefficients:,} coefficients; the limit is "
            f'{MAX_COEFFICIENTS:,}. Use fewer candidates, or method="auto".'
        )


def run_clarabel(program: cp.Problem, details: dict[str, Any]) -> bool:
    """Solve `program`, note in `details` how that went, and tell whether its variables have values.

    Details:
        solver_time_s: Clarabel's own wall-clock time, without CVXPY's.
        solver_status, iterations: Clarabel's status and number of iterations, as CVXPY reports them.
    """
    try:
        with warnings.catch_warnings():
            # The callers check every answer themselves.
            warnings.filterwarnings("ignore", message="Solution may be inaccurate")
            program.solve(solver=cp.CLARABEL, max_threads=1, chordal_decomposition_enable=False)
    except cp.SolverError:
        details.update(solver_status="solver_error", solver_time_s=np.nan)
        return False
    stats = program.solver_stats
    details.update(solver_status=program.status, solver_time_s=stats.solve_time, iterations=stats.num_iters)
    return program.status in cp.settings.SOLUTION_PRESENT


def answer_with(
    frame: ScaledFrame,
    association: Indices,
    beamformers: Complexes,
    lower_bound: float,
    details: dict[str, Any],
) -> Solution:
    """The solution with a program's own beams, if they pass the checks."""
    solution = frame.checked_solution(association, beamformers, lower_bound, details)
    return solution or no_answer(frame, details, lower_bound)


def answer_by_rounding(frame: ScaledFrame, relaxed: Relaxed, details: dict[str, Any]) -> Solution:
    """Give each user the BS that delivers most of its signal, and solve again with that association."""
    if relaxed.lower_bound > frame.budget:
        return frame.infeasible(details)
    association = frame.link_bs[frame.best_links(relaxed.signal)]
    rounded = solve_exactly(frame.problem, frame.objective, association)
    if rounded.status == "failed":
        return frame.failed("The solve of the rounded association failed.", details)
    return replace(rounded, **frame.verdict(rounded.cost_db, relaxed.lower_bound), details=details)


def no_answer(frame: ScaledFrame, details: dict[str, Any], lower_bound: float = 0.0) -> Solution:
    """Report an infeasible frame where that can be proved, whatever Clarabel says, and else a failure."""
    # The uplink's proof is for single BSs, and a set may reach what none of its BSs can.
    if lower_bound > frame.budget or (not frame.set_axes and proves_out_of_reach(frame)):
        return frame.infeasible(details)
    cause = f"Clarabel ended as {details['solver_status']!r}, with no beams that pass the checks."
    return frame.failed(cause, details)
