"""The semidefinite relaxation: W_iq = w_iq w_iq^H for every link, without the rank constraint.

minimise    the objective, with P_q = sum_i tr W_iq
subject to  sum_q h_iq^H W_iq h_iq >= gamma_i (sum_{j != i} sum_q h_iq^H W_jq h_iq + 1),  W_iq >= 0
"""

from typing import Any

import cvxpy as cp
import numpy as np

from dps_env.solver.conic.lifting import Lifting
from dps_env.solver.conic.program import answer_by_rounding, answer_with, no_answer, run_clarabel
from dps_env.solver.problem import Objective, Problem
from dps_env.solver.scaled_frame import Complexes, ScaledFrame
from dps_env.solver.solution import Solution

# An eigenvalue below this share of its user's power counts as zero.
RANK_THRESHOLD = 1e-3


def solve_sdr(problem: Problem, objective: Objective) -> Solution:
    """Solve the relaxation, and take each user's strongest block, or round it for the margin.

    For sum power, each user has one block, of rank one, unless two BSs tie. For the margin, a user can be
    split among several blocks. The counts of a user with a negligible power show only numerical noise.

    Details, beside those of `run_clarabel`:
        rank: (K, Q), of each block W_iq. Eigenvalues below 1e-3 of the user's power count as zero.
        sparsity: (K,), how many of each user's blocks are not zero.
    """
    frame = ScaledFrame(problem, objective)
    lifting = Lifting(frame)
    blocks = [cp.Variable((lifting.order, lifting.order), PSD=True) for _ in frame.link_user]
    entries = cp.hstack([cp.vec(block, order="C") for block in blocks])
    value = cp.Variable()

    surplus = lifting.surplus.transpose(1, 0, 2, 3).reshape(problem.num_users, -1)
    in_pool = frame.pool[frame.link_bs] == np.arange(frame.num_pools)[:, None]
    pool_power = (in_pool[..., None, None] * lifting.power).reshape(frame.num_pools, -1)
    targets = surplus @ entries >= lifting.whitening.noise
    program = cp.Problem(cp.Minimize(frame.num_pools * value), [targets, pool_power @ entries <= value])
    details: dict[str, Any] = {}
    if not run_clarabel(program, details):
        return no_answer(frame, details)

    covariances = lifting.covariances(np.array([block.value for block in blocks]))
    relaxed = lifting.relaxed(covariances, lifting.uplink(np.asarray(targets.dual_value)))
    details |= _structure(frame, covariances)
    if objective == "sum_power":
        return answer_with(frame, *relaxed.strongest(frame), relaxed.lower_bound, details)
    return answer_by_rounding(frame, relaxed, details)


def _structure(frame: ScaledFrame, covariances: Complexes) -> dict[str, Any]:
    """The details `rank` and `sparsity`."""
    eigenvalues = np.linalg.eigvalsh(covariances)
    user_power = np.bincount(frame.link_user, eigenvalues.sum(axis=1))
    rank = np.zeros(frame.problem.usable.shape, np.int64)
    rank[frame.problem.usable] = (eigenvalues > RANK_THRESHOLD * user_power[frame.link_user, None]).sum(
        axis=1
    )
    return {"rank": rank, "sparsity": (rank > 0).sum(axis=1)}
