"""Channel errors in the dual uplink. A kernel holds these steps only if its workspace has `errors`.

Each BS of a station has its own errors. A station is one BS, except in `sets.py`.
"""

from dps_env.solver.kernels.elimination import dot
from dps_env.solver.kernels.lanes import WIDTH, abs2, fill, lane_numbers, where_equal
from dps_env.solver.kernels.loops import span
from dps_env.solver.kernels.tables import Table, in_lanes, lane_of
from dps_env.solver.kernels.workspace import Workspace, antenna_count, groups
from dps_env.utils.compiling import subkernel


@subkernel
def load_errors(work: Workspace, count: int, variance: Table, frame: int, noise: Table) -> None:
    """Copy the error variances of the users in coverage, with their noise scaled to 1."""
    for k in span(groups(count) * WIDTH):
        i = work.user[k]
        scale = 1.0 / noise[i] if k < count else 0.0
        for q in span(len(work.errors)):
            work.errors[q, 0, k] = variance[frame, i, q] * scale


@subkernel
def add_errors(work: Workspace, count: int, group: int, diagonal: Table) -> None:
    """Add sum_j lambda_j e_jq to the diagonal of S, on the antennas of each BS q of a group of stations."""
    num_stations, size, _ = work.errors.shape
    antennas = antenna_count(work) // size
    for slot in span(size):
        level = fill(0.0)
        for lane in span(WIDTH):
            errors = in_lanes(work.errors)[min(group * WIDTH + lane, num_stations - 1), slot]
            heard = dot(errors, in_lanes(work.uplink), 0, groups(count))
            level = where_equal(lane_numbers(), lane, heard, level)
        for a in span(slot * antennas, (slot + 1) * antennas):
            diagonal[a] += level


@subkernel
def couple_errors(work: Workspace, count: int) -> None:
    """Add gamma_i e_jq |u_iq|^2 to C_ij, for each BS q that serves user i. This includes j = i."""
    size = work.errors.shape[1]
    antennas = antenna_count(work) // size
    for i in span(count):
        for slot in span(size):
            norm, errors = fill(0.0), in_lanes(work.errors)[work.station[i], slot]
            for a in span(slot * antennas, (slot + 1) * antennas):
                norm += abs2(fill(lane_of(work.direction, (i, a))))
            for group in span(groups(count)):
                in_lanes(work.coupling)[i, group] += errors[group] * (norm * work.target[i])
