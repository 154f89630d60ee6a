"""What the kernels of all objectives share at their edge: the arguments and the results of a batch."""

from typing import Any, NamedTuple

import numpy as np

from dps_env.solver.kernels.errors import load_errors
from dps_env.solver.kernels.lanes import fill
from dps_env.solver.kernels.loops import span
from dps_env.solver.kernels.reference import unless_none
from dps_env.solver.kernels.tables import ALIGNMENT, Table, lane_of
from dps_env.solver.kernels.workspace import Workspace, antenna_count, load_frame, pin
from dps_env.utils.compiling import inlined, subkernel

# Columns of `summary`. The effort is search nodes for the margin, and else Newton rounds.
VALUE, SERVED_FRACTION, COST_DB, LOWER_BOUND_DB, EFFORT = range(5)
SUMMARY_COLUMNS = 5


class Batch(NamedTuple):
    """Frame `frames[n]` is solved into row n of the results, unless it is -1."""

    channel: Table
    usable: Table
    errors: Table  # (frames, K, Q) the error variances, or None
    frames: Table
    fixed: bool  # whether to keep the association that is in the row
    target: Table
    noise: Table
    weights: Table
    max_power: Table
    association: Table
    bs_power: Table
    sinr_db: Table
    beams: Table  # may have no users
    summary: Table


@inlined
def start_carving(cursor: Table, memory: Any) -> None:
    """Point the cursor of `carve` at an array of bytes."""
    cursor[0] = (np.intp(memory.ctypes.data) + ALIGNMENT - 1) & -ALIGNMENT


@inlined
def bytes_needed(cursor: Table, memory: Any) -> int:
    """The size of an array that holds all that was carved, wherever it starts."""
    return (cursor[0] - np.intp(memory.ctypes.data)) // ALIGNMENT * ALIGNMENT + ALIGNMENT


@subkernel
def open_frame(work: Workspace, batch: Batch, n: int, budget: float) -> int:
    """Load row n's frame, clear its results, and return the number of users to solve for.

    That is 0, with the results complete, if nobody is in coverage or a fixed association uses a zero link.
    """
    f, association = batch.frames[n], batch.association[n]
    if f < 0:
        return 0
    count = load_frame(work, batch.channel[f], batch.usable[f], batch.target, batch.noise)
    unless_none(work.errors, load_errors, (work, count, batch.errors, f, batch.noise))
    reached = 0 if batch.fixed else count
    for k in span(count if batch.fixed else 0):
        work.station[k] = association[work.user[k]]
        reached += work.allowed[work.station[k], k] > 0.0
        pin(work, k, work.station[k])
    servable = reached == count
    for i in span(len(association)):
        association[i] = -1
    for k in span(0 if servable else count):
        association[work.user[k]] = work.station[k]
    start_row(batch, n, count, servable, budget)
    return count if servable else 0


@inlined
def start_row(batch: Batch, n: int, count: int, servable: bool, budget: float) -> None:
    """Clear row n's powers and SINRs, and write its summary if there is nothing to solve."""
    summary = batch.summary[n]
    for q in span(len(batch.weights)):
        batch.bs_power[n, q] = 0.0
    for i in span(len(batch.noise)):
        batch.sinr_db[n, i] = -np.inf
    summary[EFFORT] = 0
    if count == 0:
        summary[VALUE], summary[SERVED_FRACTION] = 0.0, 1.0
        summary[COST_DB] = summary[LOWER_BOUND_DB] = -np.inf
    if not servable:
        summary[VALUE], summary[SERVED_FRACTION] = budget, 0.0
        summary[COST_DB] = summary[LOWER_BOUND_DB] = np.inf


@subkernel
def write_beams(work: Workspace, count: int, batch: Batch, n: int) -> None:
    """Write the solved users into row n."""
    for k in span(count):
        i, station = work.user[k], work.station[k]
        batch.association[n, i], batch.sinr_db[n, i] = station, 10.0 / np.log(10.0) * np.log(work.sinr[k])
        batch.bs_power[n, station] += work.downlink[k] * work.noise_term[k] / work.weight[station]
        if batch.beams.shape[1]:
            amplitude = fill(np.sqrt(work.downlink[k] * work.target[k]))
            for m in span(antenna_count(work)):
                batch.beams[n, i, m] = (lane_of(work.direction, (k, m)) * amplitude)[0]


@subkernel
def write_summary(summary: Table, value: float, served: float, bound: float, effort: int) -> None:
    cost = value / served
    if not (0.0 < cost < np.inf and bound < 2.0 * cost):
        value = served = cost = bound = np.nan
    elif bound > cost:
        # Only rounding puts a bound above its cost, so the answer is uncertain by that much.
        bound = cost * (cost / bound)
    summary[VALUE], summary[SERVED_FRACTION], summary[EFFORT] = value, served, effort
    summary[COST_DB] = 10.0 * np.log10(cost)
    summary[LOWER_BOUND_DB] = 10.0 * np.log10(bound)
