"""Least weighted sum power: Newton's method on the dual uplink's fixed point lambda = f(lambda).

f_i is the power that user i needs against the others, at its best candidate with its best filter.
Costs here are ratios, value / t, not dB.
"""

from typing import NamedTuple

import numpy as np

from dps_env.solver.kernels.bounds import dual_bound, foreseen_bound, inner_bound, remember_needs
from dps_env.solver.kernels.covariances import MAX_SPREAD, MAX_SPREAD_FOR_FILTERS, factor_covariances
from dps_env.solver.kernels.elimination import rescale, substitute
from dps_env.solver.kernels.lanes import fill, larger, sum_of, where_larger
from dps_env.solver.kernels.loops import span
from dps_env.solver.kernels.max_min import raise_targets, score_max_min
from dps_env.solver.kernels.powers import (
    measure_sinrs,
    meet_targets,
    share_budget,
    solve_downlink,
    spend_budget,
    total_of,
)
from dps_env.solver.kernels.receivers import choose_stations, couple, steer
from dps_env.solver.kernels.set_search import Tree, choose_sets, has_choices
from dps_env.solver.kernels.tables import in_lanes
from dps_env.solver.kernels.workspace import Workspace, groups
from dps_env.solver.problem import MAX_TARGET_DB
from dps_env.utils.compiling import subkernel

MAX_ROUNDS = 100
# A cold solve starts at a multiple of f(0) and takes plain steps, each about half of the work of a round.
HEAD_START = 4.0
PLAIN_STEPS = 2
# The choice of BSs yields f for free, but by a subtraction. A solve that takes longer needs all its digits.
QUICK_ROUNDS = 4
# A search of the sets is the work of many rounds, so it waits until the present sets' gap is this small.
SETTLED = 1e-3
MAX_HELD_ROUNDS = 2
# A filter loses digits to its own user's signal, so max-min aims no higher than a target may be.
MAX_TARGET = 10.0 ** (MAX_TARGET_DB / 10.0)


class Goal(NamedTuple):
    """When a solve may stop."""

    tolerance: float  # of the cost over its bound
    good_enough: float  # a cost at which beams that meet the targets need no bound


@subkernel
def minimise_sum_power(
    work: Workspace, tree: Tree | None, count: int, budget: float, warm: bool, goal: Goal
) -> tuple[float, float, float, int]:
    """Solve the loaded frame. Returns the value, t, a bound below the least cost, and the rounds taken.

    A `warm` solve starts from `work.uplink`. With a `tree`, the stations are serving sets, and a round
    either holds them or chooses them anew. A round that holds them proves a bound for those sets only.
    """
    fixed = start_alone(work, count)
    if not warm:
        approach(work, count, budget)
    searches = False if tree is None else has_choices(tree, count)
    bound, cost, rounds, on_target = 0.0, np.inf, 0, False
    latest, held = 0.0, 0
    while True:
        rounds += 1
        if tree is not None and searches:
            held = held + 1 if held < MAX_HELD_ROUNDS and not cost < latest * (1.0 + SETTLED) else 0
            if not held:
                choose_sets(work, tree, count)
        factor_covariances(work, count, MAX_SPREAD_FOR_FILTERS if fixed else MAX_SPREAD)
        if not fixed:
            choose_stations(work, count)
            bound = max(bound, dual_bound(work, count, work.uplink, budget))
            if on_target and cost <= bound * (1.0 + goal.tolerance):
                break  # The last round's beams are proven.
        steer(work, count)
        couple(work, count)
        remember_needs(work, count)
        if fixed or rounds > QUICK_ROUNDS:
            latest = dual_bound(work, count, work.uplink, budget)
            bound = bound if held else max(bound, latest)

        previous = cost
        cost = meet_targets(work, count, budget) if max(bound, latest) <= budget else np.inf
        on_target = cost <= budget
        if not on_target:
            cost = budget * share_budget(work, count, budget)
        # An oracle that misses the targets takes one more round: its t locates the edge of feasibility.
        if (on_target or fixed) and not searches:
            bound = max(bound, foreseen_bound(work, count, work.uplink, budget))
            if on_target and cost > max(bound * (1.0 + goal.tolerance), goal.good_enough):
                bound = max(bound, inner_bound(work, count, budget, goal.tolerance * cost))
        if not cost > bound * (1.0 + goal.tolerance) or rounds == MAX_ROUNDS:
            break
        if on_target and cost <= goal.good_enough:
            break
        if on_target and cost > previous * (1.0 - 1e-4 * goal.tolerance):
            step_inside(work, count, 0.25 * goal.tolerance * cost)

    if on_target:
        return solve_downlink(work, count), measure_sinrs(work, count), bound, rounds
    enough = budget / (bound * (1.0 + goal.tolerance))
    return budget, spend_budget(work, count, budget, cost / budget, enough), bound, rounds


@subkernel
def maximise_least_share(
    work: Workspace, tree: Tree | None, count: int, budget: float, goal: Goal
) -> tuple[float, float, float, int]:
    """The same for the max-min objective, whose cost is 1 / t.

    The bound holds even if the raised targets are met, since power grows at least in proportion to them.
    """
    start_alone(work, count)
    rise = raise_targets(work, count, work.alone, budget, MAX_TARGET)
    _, _, bound, rounds = minimise_sum_power(work, tree, count, budget, True, goal)
    value, served = score_max_min(work, count, budget, rise)
    return value, served, bound / (budget * rise), rounds


@subkernel
def start_alone(work: Workspace, count: int) -> bool:
    """Serve each user as if alone, with the power f(0). Returns whether that is its only candidate."""
    choices = fill(0.0)
    for group in span(groups(count)):
        best, loudest, station = fill(0.0), fill(0.0), fill(0.0)
        for q in span(len(work.gain)):
            allowed, level = (
                in_lanes(work.allowed)[q, group],
                in_lanes(work.gain)[q, group] * (1.0 / work.weight[q]),
            )
            quality, loudest = level * allowed, larger(level, loudest)
            best, station = larger(quality, best), where_larger(quality, best, q, station)
            choices += allowed
        in_lanes(work.choice)[group], in_lanes(work.loudness)[group] = station, loudest
        in_lanes(work.rival)[group] = fill(np.inf)
        in_lanes(work.alone)[group] = where_larger(loudest, 0.0, in_lanes(work.target)[group] / best, 0.0)
    return sum_of(choices) == count


@subkernel
def approach(work: Workspace, count: int, budget: float) -> None:
    """The paper's iteration lambda <- f(lambda), which is the better buy far from the answer.

    Where the targets are out of reach it would grow without end, so it is held to the budget.
    """
    rescale(count, work.alone, HEAD_START, work.uplink)
    for _ in span(PLAIN_STEPS):
        factor_covariances(work, count, MAX_SPREAD_FOR_FILTERS)
        choose_stations(work, count)
        for i in span(count):
            work.uplink[i] = max(work.needed[i], work.alone[i])
        rescale(count, work.uplink, min(budget / total_of(count, work.uplink), 1.0), work.uplink)


@subkernel
def step_inside(work: Workspace, count: int, distance: float) -> None:
    """Lower sum lambda by `distance`, along (I - C)^-1 lambda, so that lambda < f(lambda) for every user.

    Where interference dwarfs the noise, rounding alone keeps the bound from closing at the fixed point.
    """
    step = distance / substitute(work, count, work.uplink, work.trial)
    for i in span(count):
        work.uplink[i] = max(work.uplink[i] - step * work.trial[i], 0.5 * work.uplink[i])
