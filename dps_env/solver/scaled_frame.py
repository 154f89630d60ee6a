"""One frame without units, and the way back from its beams to a checked `Solution`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dps_env.solver.problem import Objective, Problem
from dps_env.solver.serving_sets import set_axes
from dps_env.solver.solution import TOLERANCE_DB, Solution, budget

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.int64]

# The gap up to which the paper's and the conic methods report "optimal".
METHOD_TOLERANCE_DB = TOLERANCE_DB | {"sum_power": 1e-3, "max_min": 1e-3}
# The relative shortfall of a SINR that is put down to rounding.
SINR_SLACK = 1e-7


class ScaledFrame:
    """A frame whose noise is 1 and whose squared beam norms add up to the objective.

    Every objective concerns the largest total power of any pool of BSs. The margin has one pool a BS, and
    the others have one pool of all BSs. An association is (K,) with beams (K, M), or (K, c) with (K, c, M).

    Attributes:
        channel: (K, Q, M).
        errors: (K, Q), the error variances, scaled as the gains are.
        target: (K,), as ratios.
        link_user, link_bs: (L,), the ends of the usable links, in the order of the users.
        pool: (Q,), the pool of each BS.
    """

    def __init__(self, problem: Problem, objective: Objective, serving_bs: int = 1) -> None:
        self.problem = problem
        self.objective = objective
        self.set_axes = set_axes(serving_bs)
        summed = objective != "margin"
        self.price = problem.weights if summed else 1.0 / problem.max_power_w
        self.pool = np.zeros(problem.num_bs, np.int64) if summed else np.arange(problem.num_bs)
        self.num_pools = 1 if summed else problem.num_bs
        self.channel = problem.channel / np.sqrt(problem.noise_w[:, None] * self.price)[..., None]
        self.errors = error_variance(problem) / (problem.noise_w[:, None] * self.price)
        self.target = problem.sinr_target
        self.budget = budget(problem, "sum_power" if summed else "margin")
        self.link_user, self.link_bs = np.nonzero(problem.usable)

    def best_links(self, merit: Reals) -> Indices:
        """Each user's link of the highest `merit`, (K,) from (L,)."""
        order = np.lexsort((-merit, self.link_user))
        return order[np.searchsorted(self.link_user, np.arange(self.problem.num_users))]

    def couple(self, association: Indices, directions: Complexes) -> tuple[Complexes, Reals, Reals]:
        """The directions at length 1, and the C and c with which powers p = C p + c just meet the targets."""
        lengths = np.linalg.norm(directions.reshape(len(directions), -1), axis=1)
        directions = (directions.T / lengths).T
        signal, disturbance = received_power(self.channel, self.errors, association, directions)
        alone = self.target / signal
        return directions, alone[:, None] * disturbance, alone

    def beams_along(self, association: Indices, directions: Complexes) -> Complexes:
        """The beams, in watts^(1/2), that meet each target exactly along `directions`. NaN if none do."""
        with np.errstate(all="ignore"):
            directions, coupling, alone = self.couple(association, directions)
            try:
                power = np.linalg.solve(np.eye(len(alone)) - coupling, alone)
            except np.linalg.LinAlgError:
                return np.full_like(directions, np.nan)
            # Elimination leaves small powers inexact beside large ones; these sums of positives do not.
            for _ in range(3):
                power = coupling @ power + alone
            return self.in_watts(association, directions, power)

    def in_watts(self, association: Indices, directions: Complexes, power: NDArray[Any]) -> Complexes:
        """The beams with these scaled powers along directions of length 1."""
        return np.sqrt(power / self.price[association].T).T[..., None] * directions

    def checked_solution(
        self, association: Indices, beamformers: Complexes, lower_bound: float, details: dict[str, Any]
    ) -> Solution | None:
        """The solution with these beams, or None unless they meet every target within the budget."""
        problem = self.problem
        sinr = measure_sinr(problem, association, beamformers)
        bs_power_w = measure_bs_power(problem, association, beamformers)
        value = np.bincount(self.pool, self.price * bs_power_w).max()
        if not ((sinr >= self.target * (1.0 - SINR_SLACK)).all() and value <= self.budget):
            return None
        return Solution(
            association=association,
            beamformers=beamformers,
            bs_power_w=bs_power_w,
            sinr_db=10.0 * np.log10(sinr),
            value=value,
            served_fraction=np.float64(1.0),
            **self.verdict(10.0 * np.log10(value), lower_bound),
            details=details,
        )

    def verdict(self, cost_db: float, lower_bound: float) -> dict[str, Any]:
        """The `lower_bound_db` and the `status` of valid beams that cost `cost_db`."""
        with np.errstate(divide="ignore"):
            lower_bound_db = np.minimum(10.0 * np.log10(lower_bound), cost_db)
        closed = cost_db - lower_bound_db <= METHOD_TOLERANCE_DB[self.objective]
        return {"lower_bound_db": lower_bound_db, "status": "optimal" if closed else "bounded"}

    def infeasible(self, details: dict[str, Any]) -> Solution:
        message = (
            "The targets cannot be met within the power budget, and this method cannot grade such a frame. "
            'method="auto" gives the share of the targets that can be met.'
        )
        return self._unanswered("infeasible", details | {"message": message})

    def failed(self, cause: str, details: dict[str, Any]) -> Solution:
        message = f'{cause} Whether the targets can be met is left open; method="auto" decides it.'
        return self._unanswered("failed", details | {"message": message})

    def _unanswered(self, status: str, details: dict[str, Any]) -> Solution:
        num_users, num_bs, num_antennas = self.channel.shape
        return Solution(
            association=np.full((num_users, *self.set_axes), -1, np.int64),
            beamformers=np.full((num_users, *self.set_axes, num_antennas), np.nan, np.complex128),
            bs_power_w=np.full(num_bs, np.nan),
            sinr_db=np.full(num_users, np.nan),
            value=np.float64(np.nan),
            served_fraction=np.float64(np.nan),
            lower_bound_db=np.float64(np.nan),
            status=status,
            details=details,
        )


def error_variance(problem: Problem) -> Reals:
    return np.zeros(problem.usable.shape) if problem.error_variance is None else problem.error_variance


def received_power(
    channel: Complexes, errors: Reals, association: Indices, beams: Complexes
) -> tuple[Reals, Reals]:
    """Each user's signal (K,), and the power (K, K) with which user j's beam disturbs user i.

    That is |h_i^H w_j|^2 for j != i, and for every j what the errors let through.
    """
    sets = association.reshape(len(association), -1)
    beams = beams.reshape(*sets.shape, -1)
    received = np.abs(np.einsum("ijcm,jcm->ij", channel[:, sets], beams.conj())) ** 2
    signal = np.diag(received).copy()
    np.fill_diagonal(received, 0.0)
    return signal, received + np.einsum("ijc,jc->ij", errors[:, sets], (np.abs(beams) ** 2).sum(axis=-1))


def measure_sinr(problem: Problem, association: Indices, beamformers: Complexes) -> Reals:
    """Each user's SINR as a ratio, from the physical channel and beams."""
    signal, disturbance = received_power(problem.channel, error_variance(problem), association, beamformers)
    return signal / (disturbance.sum(axis=1) + problem.noise_w)


def measure_bs_power(problem: Problem, association: Indices, beamformers: Complexes) -> Reals:
    bs_power_w = np.zeros(problem.num_bs)
    np.add.at(bs_power_w, association, (np.abs(beamformers) ** 2).sum(axis=-1))
    return bs_power_w
