"""Proofs: bounds below the least cost, from uplink powers lambda and their needs f(lambda).

mu is the lambda that the present filters were made for. Its needs bound those of any lambda near it, so a
round can prove its own step, and no further round is spent on that.
"""

from dps_env.solver.kernels.elimination import rescale, substitute
from dps_env.solver.kernels.lanes import fill, larger, largest_of, smaller, where_larger
from dps_env.solver.kernels.loops import span
from dps_env.solver.kernels.powers import measure_needs, ratios, total_of
from dps_env.solver.kernels.tables import Table, in_lanes
from dps_env.solver.kernels.workspace import Workspace, groups
from dps_env.utils.compiling import subkernel

# `inner_bound` steps this much further than the linear model asks, to end on the safe side.
OVERSHOOT = 1.25


@subkernel
def remember_needs(work: Workspace, count: int) -> None:
    """Make the present lambda mu. The filters are the best for it, so f(mu) = C mu + c."""
    measure_needs(work, count, work.uplink)
    rescale(count, work.uplink, 1.0, work.last_uplink)
    rescale(count, work.needed, 1.0, work.last_needed)


@subkernel
def dual_bound(work: Workspace, count: int, uplink: Table, budget: float) -> float:
    """The bound from any lambda, whose needs are at least `work.needed`.

    If lambda <= tau f(lambda) with tau <= 1, weak duality gives cost >= min(sum lambda, budget) / tau.
    Otherwise s lambda qualifies with tau = 1, for the s at which concavity,
    f(s lambda) >= s f(lambda) + (1 - s) f(0), promises it.
    """
    least, _ = ratios(work, count, work.needed, uplink)
    excess = fill(0.0)
    for group in span(groups(count)):
        over = (in_lanes(uplink)[group] - in_lanes(work.needed)[group]) / in_lanes(work.alone)[group]
        excess = larger(where_larger(in_lanes(work.target)[group], 0.0, over, 0.0), excess)
    return min(total_of(count, uplink) / (1.0 + largest_of(excess)), budget) * max(least, 1.0)


@subkernel
def foreseen_bound(work: Workspace, count: int, uplink: Table, budget: float) -> float:
    """The same with the needs foreseen from those at mu.

    At a user's own BS, gamma / need is the least sum_j |a_j|^2 / lambda_j + |n|^2 / weight over all
    ways to write h = sum_j a_j h_j + n with the other users' channels. The way that is best at mu gives

        need >= f(mu)^2 / (C (mu^2 / lambda) + c),

    which is off by only the square of the step. At its other candidates, lambda >= s mu with s <= 1
    leaves at least s times its rival's need at mu.
    """
    kept = min(ratios(work, count, uplink, work.last_uplink)[0], 1.0)
    for group in span(groups(count)):
        last = in_lanes(work.last_uplink)[group]
        in_lanes(work.trial)[group] = where_larger(last, 0.0, last * (last / in_lanes(uplink)[group]), 0.0)
    measure_needs(work, count, work.trial)
    for group in span(groups(count)):
        last = in_lanes(work.last_needed)[group]
        own = larger(last * (last / in_lanes(work.needed)[group]), 0.0)
        in_lanes(work.needed)[group] = smaller(in_lanes(work.rival)[group] * kept, own)
    return dual_bound(work, count, uplink, budget)


@subkernel
def inner_bound(work: Workspace, count: int, budget: float, room: float) -> float:
    """The foreseen bound at lambda - (I - C)^-1 (lambda - needed), or 0 if that step is longer than `room`.

    `dual_bound` scales all users down for the one with the most excess. This takes from each only its own.
    """
    uplink, inner = in_lanes(work.uplink), in_lanes(work.inner)
    for group in span(groups(count)):
        inner[group] = larger(uplink[group] - in_lanes(work.needed)[group], 0.0) * OVERSHOOT
    if total_of(count, work.inner) > room or substitute(work, count, work.inner, work.inner) > room:
        return 0.0
    for group in span(groups(count)):
        inner[group] = larger(uplink[group] - inner[group], 0.5 * uplink[group])
    return foreseen_bound(work, count, work.inner, budget)
