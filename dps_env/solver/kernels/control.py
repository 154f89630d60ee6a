"""The best powers for beams whose directions are given, under any objective."""

from typing import Any, NamedTuple

import numpy as np

from dps_env.solver.kernels.batch import (
    Batch,
    bytes_needed,
    open_frame,
    start_carving,
    write_beams,
    write_summary,
)
from dps_env.solver.kernels.elimination import eliminate, rescale
from dps_env.solver.kernels.lanes import fill, where_larger
from dps_env.solver.kernels.loops import span
from dps_env.solver.kernels.max_min import raise_targets, score_max_min
from dps_env.solver.kernels.powers import measure_loads, measure_sinrs, solve_downlink, weighted_power
from dps_env.solver.kernels.receivers import couple
from dps_env.solver.kernels.reference import by_reference
from dps_env.solver.kernels.tables import Table, as_tables, collect, in_lanes, on_stack
from dps_env.solver.kernels.workspace import Workspace, antenna_count, groups, new_workspace, set_weights
from dps_env.utils.compiling import kernel, subkernel

TOLERANCE = 1e-9
# After this many steps, every other one is a bisection.
SECANT_STEPS = 8


class Limits(NamedTuple):
    per_bs: bool  # whether each BS keeps to its own limit, as for the margin
    max_power: Table
    budget: float


@kernel
def solve_powers(memory: Any, arrays: Any, per_bs: bool, budget: float, max_min: bool) -> int:
    """As `solve_sum_power`. Each row holds an association, and directions scaled to |u^H h|^2 = noise."""
    batch = by_reference(Batch(*as_tables(arrays)))
    _, num_users, num_bs, num_antennas = batch.channel.shape
    cursor = on_stack(np.intp, 1)
    start_carving(cursor, memory)
    work = by_reference(new_workspace(cursor, num_users, num_bs, num_antennas, (), batch.errors, 1))
    needed = bytes_needed(cursor, memory)
    if needed > len(memory):
        return needed
    set_weights(work, batch.weights)
    limits = Limits(per_bs, batch.max_power, budget)
    for n in span(len(batch.frames)):
        count = open_frame(work, batch, n, 1.0 if max_min else budget)
        if count:
            load_directions(work, count, batch.beams[n])
            couple(work, count)
            if max_min:
                rise = raise_targets(work, count, work.noise_term, budget, np.inf)
                couple(work, count)
            used, served, bound = control_powers(
                work, count, limits, 1.0, even_shortfall(work, count, limits)
            )
            if max_min:
                (value, served), bound = score_max_min(work, count, budget, rise), bound / rise
            else:
                value, bound = used * budget, bound * budget
            write_beams(work, count, batch, n)
            write_summary(batch.summary[n], value, served, bound, 0)
    return needed


@subkernel
def load_directions(work: Workspace, count: int, directions: Table) -> None:
    antennas = antenna_count(work)
    for group in span(groups(count)):
        present = where_larger(in_lanes(work.target)[group], 0.0, 1.0, 0.0)
        for m in span(antennas):
            work.direction[group, m] = collect(directions, in_lanes(work.user)[group] * antennas, m) * present


@subkernel
def even_shortfall(work: Workspace, count: int, limits: Limits) -> float:
    """The 1 / t of powers that spend the budget and ignore interference: a bound above the best one."""
    for group in span(groups(count)):
        in_lanes(work.downlink)[group] = fill(1.0)
    rescale(count, work.downlink, 1.0 / usage(work, count, limits), work.downlink)
    return 1.0 / measure_sinrs(work, count)


@subkernel
def control_powers(
    work: Workspace, count: int, limits: Limits, low: float, high: float
) -> tuple[float, float, float]:
    """Find the powers of the coupled beams, given that any 1 / t above 1 lies from `low` to `high`.

    Returns the share of the budget used, t, and a bound below their ratio. One over the usage is almost
    linear in 1 / t, so the secant method finds where it is 1.
    """
    used = usage_at(work, count, limits, 1.0)
    if used <= 1.0:
        return used, measure_sinrs(work, count), used

    low, high = max(low, 1.0), max(high, 1.0) * (1.0 + TOLERANCE)
    last, last_room, steps = high, 1.0 / usage_at(work, count, limits, high), 0
    guess = np.nan
    while high > low * (1.0 + TOLERANCE) and high < np.inf:
        steps += 1
        if np.isnan(guess) or (steps > SECANT_STEPS and steps % 2):
            guess = np.sqrt(low) * np.sqrt(high)
        guess = min(max(guess, low * (1.0 + 0.4 * TOLERANCE)), high * (1.0 - 0.4 * TOLERANCE))
        trial, room = guess, 1.0 / usage_at(work, count, limits, guess)
        low, high, guess = (low, trial, np.nan) if room >= 1.0 else (trial, high, np.nan)
        if room > 0.0:
            guess = trial + (1.0 - room) * (trial - last) / (room - last_room)
            last, last_room = trial, room
    rescale(count, work.downlink, 1.0 / usage_at(work, count, limits, high), work.downlink)
    return 1.0, measure_sinrs(work, count), low


@subkernel
def usage_at(work: Workspace, count: int, limits: Limits, shortfall: float) -> float:
    """The usage of the least powers that give each user its target over `shortfall`."""
    if not eliminate(work, count, shortfall, 0.0):
        return np.inf
    solve_downlink(work, count)
    return usage(work, count, limits)


@subkernel
def usage(work: Workspace, count: int, limits: Limits) -> float:
    """The share of the budget that the downlink powers take."""
    if limits.per_bs:
        return measure_loads(work, count, limits.max_power)
    return weighted_power(work, count) / limits.budget
