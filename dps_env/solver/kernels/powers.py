"""Power control with the association and the beam directions held."""

import numpy as np

from dps_env.solver.kernels.elimination import eliminate, rescale, substitute, substitute_transposed
from dps_env.solver.kernels.lanes import (
    REAL,
    WIDTH,
    add_neighbours,
    fill,
    larger,
    largest_of,
    smaller,
    sum_of,
    where_larger,
)
from dps_env.solver.kernels.loops import each, span, within
from dps_env.solver.kernels.tables import Table, in_lanes, on_stack
from dps_env.solver.kernels.workspace import Workspace, groups
from dps_env.utils.compiling import inlined, subkernel

MAX_NODA_STEPS = 100
MAX_AVERAGING_STEPS = 12
DOWNLINK_STEPS = 4
# An elimination costs as much as one inverse iteration for about each this many users.
USERS_AN_ITERATION = 16
# Keeps a shift above the Perron root in spite of rounding.
CLEARANCE = 1.0 + 1e-13
ROUNDING_ERROR = 1e-11
# The nodes of a binary tree that sums the lanes of WIDTH vectors at once.
SUMS = 2 * WIDTH - 1


@subkernel
def measure_needs(work: Workspace, count: int, uplink: Table) -> None:
    """needed = C lambda + c."""
    heard = on_stack(REAL, SUMS)
    for band in span(groups(count)):
        for i in each(WIDTH):
            heard[i] = fill(0.0)
        for group in span(groups(count)):
            for i in each(WIDTH):
                heard[i] += in_lanes(work.coupling)[band * WIDTH + i, group] * in_lanes(uplink)[group]
        for n in within(WIDTH, 0, WIDTH - 1):
            heard[WIDTH + n] = add_neighbours(heard[2 * n], heard[2 * n + 1])
        in_lanes(work.needed)[band] = heard[SUMS - 1] + in_lanes(work.noise_term)[band]


@subkernel
def ratios(work: Workspace, count: int, above: Table, under: Table) -> tuple[float, float]:
    """The least and the largest above_i / under_i."""
    least, largest = fill(np.inf), fill(0.0)
    for group in span(groups(count)):
        target, ratio = in_lanes(work.target)[group], in_lanes(above)[group] / in_lanes(under)[group]
        least = smaller(where_larger(target, 0.0, ratio, np.inf), least)
        largest = larger(where_larger(target, 0.0, ratio, 0.0), largest)
    return -largest_of(0.0 - least), largest_of(largest)


@inlined
def total_of(count: int, powers: Table) -> float:
    """The sum of powers whose padding is zero."""
    total = fill(0.0)
    for group in span(groups(count)):
        total += in_lanes(powers)[group]
    return sum_of(total)


@subkernel
def spread_budget(work: Workspace, count: int, powers: Table, budget: float) -> tuple[float, float]:
    """lambda = `powers`, scaled to sum to the budget. Returns its mismatch, which brackets 1/t."""
    rescale(count, powers, budget / total_of(count, powers), work.uplink)
    measure_needs(work, count, work.uplink)
    return ratios(work, count, work.needed, work.uplink)


@subkernel
def meet_targets(work: Workspace, count: int, budget: float) -> float:
    """Solve lambda = C lambda + c. Returns sum lambda, or infinity (and keeps lambda) past the budget."""
    if not eliminate(work, count, 1.0, 0.0):
        return np.inf
    total = substitute(work, count, work.noise_term, work.trial)
    if not total <= budget:
        return np.inf
    rescale(count, work.trial, 1.0, work.uplink)
    return total


@subkernel
def share_budget(work: Workspace, count: int, budget: float) -> float:
    """Move lambda towards the Perron vector of C + c 1^T / budget, at sum lambda = budget.

    Returns a bound above its root 1/t, and leaves the matrix factored at a shift above that. Noda's inverse
    iteration runs only as far as the directions deserve: to about the square of the first mismatch.
    """
    least, largest = spread_budget(work, count, work.uplink, budget)
    accuracy = max(min(0.5, 1.0 - least / largest), 1e-9)

    # Far from the root an inverse iteration gains only a factor of two, and a geometric mean a square root.
    for _ in span(MAX_AVERAGING_STEPS):
        if largest < 3.0 * least:
            break
        for i in span(count):
            work.trial[i] = work.uplink[i] * np.sqrt(work.needed[i] / work.uplink[i])
        least, largest = spread_budget(work, count, work.trial, budget)

    for _ in span(MAX_NODA_STEPS):
        shift = eliminate_above(work, count, largest, budget)
        if np.isnan(shift):
            return shift
        for _ in span(2 + count // USERS_AN_ITERATION):
            before = 1.0 - least / largest
            rescale(count, work.uplink, shift, work.trial)
            substitute(work, count, work.trial, work.trial)
            least, largest = spread_budget(work, count, work.trial, budget)
            if 1.0 - least / largest < 0.3 * accuracy * accuracy + 1e-11:
                return largest
            if 1.0 - least / largest > 0.9 * before:
                break
    return largest


@subkernel
def eliminate_above(work: Workspace, count: int, root: float, budget: float) -> float:
    """Factor the matrix at a shift just above a bound on its Perron root. Returns the shift, or NaN."""
    shift = root * CLEARANCE
    for _ in span(MAX_NODA_STEPS):
        if eliminate(work, count, shift, 1.0 / budget):
            return shift
        shift *= 1.0 + 1e-10
    return np.nan


@subkernel
def measure_sinrs(work: Workspace, count: int) -> float:
    """The SINRs that the downlink powers give. Returns the share of its target that each user gets."""
    for group in span(groups(count)):
        heard = fill(1.0)
        for j in span(count):
            heard += in_lanes(work.coupling)[j, group] * work.downlink[j]
        in_lanes(work.sinr)[group] = in_lanes(work.downlink)[group] / heard
    least = 1.0
    for i in span(count):
        share = work.sinr[i]
        work.sinr[i] = share * work.target[i]
        least = share if share < least or np.isnan(share) else least
    return 1.0 if least > 1.0 - ROUNDING_ERROR else least


@subkernel
def solve_downlink(work: Workspace, count: int) -> float:
    """y = matrix^-T 1, for the beams w_i = sqrt(gamma_i y_i) u_i. Returns their weighted power c^T y."""
    for group in span(groups(count)):
        in_lanes(work.downlink)[group] = fill(1.0)
    substitute_transposed(work, count, work.downlink)
    return weighted_power(work, count)


@subkernel
def spend_budget(work: Workspace, count: int, budget: float, root: float, enough: float) -> float:
    """The downlink after `share_budget`: the left Perron vector, by inverse iteration. Returns its t.

    The present factors serve if they soon reach a t that is `enough`. Otherwise the shift moves to the root.
    """
    served = 0.0
    for attempt in span(2):
        if attempt:
            eliminate_above(work, count, root, budget)
        rescale(count, work.downlink, 1.0 / solve_downlink(work, count), work.downlink)
        for _ in span(DOWNLINK_STEPS):
            substitute_transposed(work, count, work.downlink)
            rescale(count, work.downlink, budget / weighted_power(work, count), work.downlink)
            served = measure_sinrs(work, count)
            if served >= enough:
                return served
    return served


@subkernel
def weighted_power(work: Workspace, count: int) -> float:
    total = 0.0
    for i in span(count):
        total += work.noise_term[i] * work.downlink[i]
    return total


@subkernel
def measure_loads(work: Workspace, count: int, max_power: Table) -> float:
    """load_q = P_q / Pmax_q. Returns the largest."""
    load, largest = work.load, 0.0
    for q in span(len(load)):
        load[q] = 0.0
    for i in span(count):
        load[work.station[i]] += work.downlink[i] * work.noise_term[i]
    for q in span(len(load)):
        load[q] /= work.weight[q] * max_power[q]
        largest = max(largest, load[q])
    return largest
