"""The entry point for sum power and max-min, with one BS for each user."""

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
from dps_env.solver.kernels.loops import span
from dps_env.solver.kernels.newton import Goal, maximise_least_share, minimise_sum_power
from dps_env.solver.kernels.reference import by_reference
from dps_env.solver.kernels.tables import as_tables, on_stack
from dps_env.solver.kernels.workspace import new_workspace, set_weights
from dps_env.utils.compiling import kernel

# 9.6e-6 dB
TOLERANCE = 2.2e-6
EXACT = Goal(TOLERANCE, 0.0)


@kernel
def solve_sum_power(memory: Any, arrays: Any, unrolled: Any, budget: float, max_min: Any) -> int:
    """Solve the `Batch` of these arrays, unless `memory` is too small. Returns the bytes that it needs.

    `max_min` is True or None, so that each objective compiles only its own branch.
    """
    batch = by_reference(Batch(*as_tables(arrays)))
    _, num_users, num_bs, num_antennas = batch.channel.shape
    cursor = on_stack(np.intp, 1)
    start_carving(cursor, memory)
    work = by_reference(new_workspace(cursor, num_users, num_bs, num_antennas, unrolled, batch.errors, 1))
    needed = bytes_needed(cursor, memory)
    if needed > len(memory):
        return needed
    set_weights(work, batch.weights)
    for n in span(len(batch.frames)):
        count = open_frame(work, batch, n, budget if max_min is None else 1.0)
        if count:
            if max_min is None:
                value, served, bound, rounds = minimise_sum_power(work, None, count, budget, False, EXACT)
            else:
                value, served, bound, rounds = maximise_least_share(work, None, count, budget, EXACT)
            write_beams(work, count, batch, n)
            write_summary(batch.summary[n], value, served, bound, rounds)
    return needed
