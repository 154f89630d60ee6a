"""The margin's relaxation over the current candidate sets, by cutting planes on the BS weights.

Under weights mu with sum mu_q Pmax_q = 1, the per-BS limits imply a sum-power budget of 1. So each sum-power
cost bounds the margin's cost from below, on infeasible frames too, and the largest of them is the relaxation.
"""

import numpy as np

from dps_env.solver.kernels.cuts import (
    Cuts,
    add_cut,
    copy_beams,
    cut_count,
    keep_mix,
    most_split_user,
    read_mix,
    select_cuts,
)
from dps_env.solver.kernels.elimination import substitute
from dps_env.solver.kernels.game import play
from dps_env.solver.kernels.loops import span
from dps_env.solver.kernels.newton import Goal, minimise_sum_power
from dps_env.solver.kernels.workspace import Workspace
from dps_env.utils.compiling import subkernel

INNER_TOLERANCE = 1e-5
# The 1 / t of an exact solve is within this factor of its bound.
CLEARANCE = 1.0 + 2.0 * INNER_TOLERANCE
# Any beams make a valid cut, so a solve may leave this share of the node's gap.
ROUGHNESS = 0.2
# The planes alone would jump between corners, so the next weights stay this much at the best ones so far.
# Each step that raises the bound halves it.
CAUTION = 0.5
SMALLEST_SHARE = 1e-12
# A BS that had power to spare at one node may be the busiest at the next, so a node starts more evenly.
EVENNESS = 0.1


@subkernel
def relax(
    work: Workspace, cuts: Cuts, count: int, bound: float, best: float, tolerance: float, slack: float
) -> tuple[float, float, int]:
    """Raise a node's `bound`, and lower the `best` cost found, until the node is closed or must branch.

    A split mix within `slack` of the bound is reason enough to branch, if it rules out closing the node.
    Returns the bound, the best cost, and the user to branch on or -1.
    """
    num_bs, user, scale, reached = len(cuts.limit), -1, 0.0, 0.0
    gap, caution, served, roughness = 1.0, CAUTION, 0.0, ROUGHNESS
    for q in span(num_bs):
        cuts.share[q] = (1.0 - EVENNESS) * cuts.best_share[q] + EVENNESS / num_bs
    select_cuts(work, cuts, count, bound * CLEARANCE)
    for _ in span(200 + 100 * num_bs):
        take_weights(work, cuts, count, served == 1.0)
        goal = Goal(max(roughness * gap, INNER_TOLERANCE), reached)
        _, served, below, _ = minimise_sum_power(work, None, count, 1.0, bound > 0.0, goal)
        if not (served > 0.0 and 0.0 < below < np.inf):
            return bound, best, -1
        caution = 0.5 * caution if below > reached > 0.0 else CAUTION
        if below > reached:
            reached, bound = below, max(bound, below)
            for q in span(num_bs):
                cuts.best_share[q] = cuts.share[q]

        cost = add_cut(work, cuts, count, served)
        if cost < best:
            best = cost
            copy_beams(count, work.station, work.direction, cuts.best_station, cuts.best_direction)

        scale = scale if scale > 0.0 else 1.0 / bound
        play(cuts.game, cuts.load, cuts.active, cut_count(cuts), scale)
        size, cost, shortfall = read_mix(cuts)
        user = most_split_user(cuts, count, size)
        if user < 0 and cost < best:
            best = cost
            keep_mix(work, cuts, count, size)
        if bound * (1.0 + tolerance) >= best:
            return bound, best, -1
        settled = cost <= bound * (1.0 + 0.3 * tolerance)
        if settled or (user >= 0 and cost <= bound * (1.0 + slack) and cost * (1.0 + tolerance) < best):
            break
        gap = min(min(cost, best) / bound - 1.0, 1.0)
        if cost == shortfall and shortfall > bound * CLEARANCE:
            # A mix serves no more than its worst cut, so rough cuts that miss the targets must go.
            roughness = 0.0
            select_cuts(work, cuts, count, bound * CLEARANCE)
        move_weights(cuts, caution)
    return bound, best, user


@subkernel
def take_weights(work: Workspace, cuts: Cuts, count: int, on_target: bool) -> None:
    """Take the next weights. If the last beams met the targets, start from their powers at these weights."""
    for i in span(count if on_target else 0):
        q = work.station[i]
        work.trial[i] = work.noise_term[i] * cuts.share[q] / (cuts.limit[q] * work.weight[q])
    if on_target:
        substitute(work, count, work.trial, work.uplink)
    last = len(cuts.limit) - 1
    for q in span(len(work.weight)):
        work.weight[q] = cuts.share[min(q, last)] / cuts.limit[min(q, last)]


@subkernel
def move_weights(cuts: Cuts, caution: float) -> None:
    price, total = cuts.game.price, 0.0
    for q in span(len(price)):
        total += max(price[q], 0.0)
    for q in span(len(price)):
        aim = max(price[q], 0.0) / total if total > 0.0 else 1.0 / len(price)
        cuts.share[q] = max((1.0 - caution) * aim + caution * cuts.best_share[q], SMALLEST_SHARE)
