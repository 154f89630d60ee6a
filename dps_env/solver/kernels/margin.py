"""The entry point for the margin objective."""

from typing import Any

import numpy as np

from dps_env.solver.kernels.batch import (
    Batch,
    bytes_needed,
    open_frame,
    start_carving,
    write_beams,
    write_summary,
)
from dps_env.solver.kernels.control import Limits, control_powers
from dps_env.solver.kernels.cuts import Cuts, copy_beams, new_cuts, start_frame
from dps_env.solver.kernels.loops import span
from dps_env.solver.kernels.receivers import couple
from dps_env.solver.kernels.reference import by_reference
from dps_env.solver.kernels.relaxation import relax
from dps_env.solver.kernels.search import Path, branch_and_bound, new_path
from dps_env.solver.kernels.tables import as_tables, on_stack
from dps_env.solver.kernels.workspace import Workspace, new_workspace, pin
from dps_env.utils.compiling import kernel, subkernel

# 0.001 dB, for one association and for the relaxation's own value.
FINE_TOLERANCE = 2.3e-4
# As a node limit, asks for the paper's Algorithm 2: round the relaxation, with no search.
ROUNDING = 0


@kernel
def solve_margin(memory: Any, arrays: Any, unrolled: Any, node_limit: int) -> int:
    """As `solve_sum_power`."""
    batch = by_reference(Batch(*as_tables(arrays)))
    _, num_users, num_bs, num_antennas = batch.channel.shape
    cursor = on_stack(np.intp, 1)
    start_carving(cursor, memory)
    work = by_reference(new_workspace(cursor, num_users, num_bs, num_antennas, unrolled, batch.errors, 1))
    cuts = by_reference(new_cuts(cursor, work, batch.max_power))
    path = by_reference(new_path(cursor, work, node_limit))
    needed = bytes_needed(cursor, memory)
    if needed > len(memory):
        return needed
    for n in span(len(batch.frames)):
        count = open_frame(work, batch, n, 1.0)
        if count:
            value, served, bound, nodes = minimise_margin(work, cuts, path, count, batch.fixed, node_limit)
            write_beams(work, count, batch, n)
            write_summary(batch.summary[n], value, served, bound, nodes)
    return needed


@subkernel
def minimise_margin(
    work: Workspace, cuts: Cuts, path: Path, count: int, fixed: bool, node_limit: int
) -> tuple[float, float, float, int]:
    """Solve the loaded frame. Returns the value, t, a bound below the least cost, and the nodes."""
    start_frame(cuts)
    bound, best, nodes = 0.0, np.inf, 1
    if not fixed:
        if node_limit == ROUNDING:
            bound, _, _ = relax(work, cuts, count, bound, best, FINE_TOLERANCE, 0.0)
        else:
            bound, best, nodes = branch_and_bound(work, cuts, path, count, node_limit)
        if not bound > 0.0:
            return np.nan, np.nan, np.nan, nodes
        for i in span(count):
            pin(work, i, cuts.favourite[i] if node_limit == ROUNDING else cuts.best_station[i])
    below, best, _ = relax(work, cuts, count, bound, best, FINE_TOLERANCE, 0.0)
    if not best < np.inf:
        return np.nan, np.nan, np.nan, nodes
    copy_beams(count, cuts.best_station, cuts.best_direction, work.station, work.direction)
    couple(work, count)
    value, served, _ = control_powers(work, count, Limits(True, cuts.limit, 1.0), below, best)
    return value, served, below if fixed else bound, nodes
