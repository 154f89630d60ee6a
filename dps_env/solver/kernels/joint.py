"""The entry point for joint transmission, under sum power or max-min."""

from typing import Any

import numpy as np

from dps_env.solver.kernels.batch import Batch, bytes_needed, start_carving, write_summary
from dps_env.solver.kernels.loops import span
from dps_env.solver.kernels.newton import maximise_least_share, minimise_sum_power
from dps_env.solver.kernels.reference import by_reference
from dps_env.solver.kernels.set_search import new_tree
from dps_env.solver.kernels.sets import new_sets, open_sets, write_sets
from dps_env.solver.kernels.sum_power import EXACT
from dps_env.solver.kernels.tables import as_tables, on_stack
from dps_env.solver.kernels.workspace import new_workspace
from dps_env.utils.compiling import kernel, subkernel


@kernel
def solve_sets(memory: Any, arrays: Any, unrolled: Any, budget: float, max_min: bool) -> int:
    """As `solve_sum_power`, with an axis for the BSs of a set in the association and the beams.

    `errors` is always an array, which has no frames if the channels are known.
    """
    batch = by_reference(Batch(*as_tables(arrays)))
    (_, num_users, num_bs, antennas), size = batch.channel.shape, batch.association.shape[2]
    cursor = on_stack(np.intp, 1)
    start_carving(cursor, memory)
    work = by_reference(new_workspace(cursor, num_users, num_users, size * antennas, (), batch.errors, size))
    sets = by_reference(new_sets(cursor, num_users, num_bs, antennas, size))
    tree = by_reference(new_tree(cursor, sets, widest_choice(batch, size), unrolled))
    needed = bytes_needed(cursor, memory)
    if needed > len(memory):
        return needed
    for k in span(len(work.weight)):
        work.weight[k] = 1.0
    for n in span(len(batch.frames)):
        count = open_sets(work, sets, batch, n, 1.0 if max_min else budget)
        if count:
            if max_min:
                value, served, bound, rounds = maximise_least_share(work, tree, count, budget, EXACT)
            else:
                value, served, bound, rounds = minimise_sum_power(work, tree, count, budget, False, EXACT)
            write_sets(work, sets, count, batch, n)
            write_summary(batch.summary[n], value, served, bound, rounds)
    return needed


@subkernel
def widest_choice(batch: Batch, size: int) -> int:
    """The most candidates among which a set of the batch must be chosen, or 0 if there is no choice."""
    widest = 0
    for n in span(0 if batch.fixed else len(batch.frames)):
        for i in span(batch.usable.shape[1] if batch.frames[n] >= 0 else 0):
            choices = 0
            for q in span(batch.usable.shape[2]):
                choices += batch.usable[batch.frames[n], i, q]
            widest = max(widest, choices)
    return widest if widest > size else 0
