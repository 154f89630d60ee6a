"""The best plan of an episode, and a bound that no plan exceeds."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dps_env.tasks.rate import paths as kernels

# The search ends once the plan's fair rate is proven to be within this share of the best.
WANTED_GAP = 2e-4
MAX_ROUNDS = 1000
_ROUNDS_PER_PLAN = 25
_FIRST_STEP, _STEP_HALVED_AFTER = 0.3, 6


class Plan(NamedTuple):
    """The utilities are sums over the frames."""

    association: NDArray[np.int64]  # (T, K), -1 for an absent user
    utility: float
    bound_utility: float
    gap: float  # the share by which the best plan's fair rate can exceed this one's


def find_plan(episode: tuple[Any, ...], seat_cost: NDArray[np.float64], frame_prices: NDArray[Any]) -> Plan:
    """Lagrangian relaxation. `episode` is as `paths.py` describes it, and `frame_prices` (T, Q) is a start.

    With any prices, the users' best paths, plus the largest price x n - n ln n of each BS in each frame, are
    worth at least as much as any plan. Subgradient steps lower that bound, and the paths lead to plans.
    """
    num_frames, num_states, num_users = episode[0].shape
    price, load = np.zeros((num_frames, num_states)), np.zeros((num_frames, num_states), np.int64)
    price[:, :-1], paths = frame_prices, np.empty((num_frames, num_users), np.int64)
    bs_price, cost_of_load = price[:, :-1], np.cumsum(seat_cost)
    best, bound, plan = -np.inf, np.inf, paths
    least_gain = WANTED_GAP / 10 * num_frames * num_users
    for done in range(1, MAX_ROUNDS + 1):
        of_users = kernels.best_paths(episode, price, paths, load)
        seats = np.searchsorted(seat_cost[1:-1], bs_price)
        bound = min(bound, of_users + float((bs_price * seats - cost_of_load[seats]).sum()))
        # The seats of a crowded BS differ little in cost, so its price needs finer steps.
        step = _FIRST_STEP / (1 + done / _STEP_HALVED_AFTER) / (seats + 1)
        bs_price += step * (load[:, :-1] - seats)
        if done % _ROUNDS_PER_PLAN:
            continue
        before = -np.inf
        while (utility := kernels.replan(episode, seat_cost, paths, load)) > before + least_gain:
            before = utility
        if utility > best:
            best, plan = utility, np.where(paths == num_states - 1, -1, paths)
        gap = float(np.expm1(max(bound - best, 0) / max((plan >= 0).sum(), 1)))
        if gap <= WANTED_GAP:
            break
    return Plan(plan, best / num_users, max(bound, best) / num_users, gap)
