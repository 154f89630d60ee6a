"""The tables that a solve works in, and the loading of a frame into them.

K counts the users in coverage, whom `load_frame` moves to the front. A "group" is as many BSs or users as
there are lanes. Padding lanes repeat the last BS, or hold a user with no channel, candidate, target or power.
"""

from typing import Any, NamedTuple

import numpy as np

from dps_env.solver.kernels.lanes import (
    COMPLEX,
    REAL,
    WIDTH,
    abs2,
    conj,
    fill,
    lane_numbers,
    paired,
    where_larger,
)
from dps_env.solver.kernels.loops import each, length_or, span, within
from dps_env.solver.kernels.reference import if_length, unless_none
from dps_env.solver.kernels.tables import Table, carve, collect, in_lanes, prefetch
from dps_env.utils.compiling import inlined, subkernel

# Covariances are added up this many users at a time. It divides the number of lanes.
USERS_AT_ONCE = 4
# With this many antennas, the products h h^H are stored. Each takes PRODUCTS complex numbers.
FEW_ANTENNAS = 4
PRODUCTS = FEW_ANTENNAS**2 // 2
PAIRS = FEW_ANTENNAS * (FEW_ANTENNAS - 1) // 2
# Channels are seldom in the cache, so each one that is read asks for one further on, maybe of the next frame.
ENTRIES_AHEAD = 512
ENTRIES_A_LINE = 4
LINES_A_GROUP = WIDTH // ENTRIES_A_LINE


class Workspace(NamedTuple):
    unrolled: Any  # a tuple of length M, which makes M a compile-time constant; empty for any M
    user: Table  # (K,) each user's index in the frame
    target: Table  # (K,) gamma
    weight: Table  # (Q,)
    by_station: Table  # (BS groups, K, M) the channel over the noise amplitude, BSs in lanes
    by_user: Table  # (Q, user groups, M) the same, users in lanes
    products: Table  # (BS groups, K, PRODUCTS) h h^H: as `factors`, then the diagonal in pairs
    gain: Table  # (Q, K) ||h||^2
    errors: Table  # (Q, BSs in a station, K) the error variance over the noise; None if channels are known
    allowed: Table  # (Q, K) 1 for a candidate, else 0
    factors: Table  # (BS groups, M (M - 1) / 2) S = L D L^H: L below its diagonal, row by row
    inverse_diagonal: Table  # (BS groups, M) 1 / D
    own_factors: Table  # (M (M - 1) / 2,) scratch: L at the BSs of a group of users
    own_inverse: Table  # (M,) scratch: 1 / D at those BSs
    choice: Table  # (K,) each user's best BS against the present powers
    station: Table  # (K,) the association of the present beams
    order: Table  # (K,) scratch: a list of users
    tally: Table  # (Q + 1,) scratch
    direction: Table  # (user groups, M) u, scaled to u^H h = 1
    coupling: Table  # (K, K) C
    noise_term: Table  # (K,) c
    eliminated: Table  # (K, K) the factors of the last elimination
    inverse_pivot: Table  # (K,)
    uplink: Table  # (K,) lambda
    needed: Table  # (K,) C lambda + c
    rival: Table  # (K,) what each user needs at its second-best candidate
    last_uplink: Table  # (K,) mu, the lambda that the filters were made for
    last_needed: Table  # (K,) f(mu)
    inner: Table  # (K,) scratch: a lambda just below the present one
    alone: Table  # (K,) what each user would need with no interference
    loudness: Table  # (K,) the largest ||h||^2 / weight over all BSs
    downlink: Table  # (K,) received signal power over the target
    sinr: Table  # (K,)
    load: Table  # (Q,) P / Pmax
    trial: Table  # (K,) scratch


@inlined
def groups(count: int) -> int:
    return (count + WIDTH - 1) // WIDTH


@inlined
def below(row: int, column: int) -> int:
    """Where an entry below the diagonal is stored."""
    return (row * (row - 1) >> 1) + column


@inlined
def antenna_count(work: Workspace) -> int:
    return length_or(work.unrolled, work.direction.shape[1])


@inlined
def new_workspace(
    cursor: Table, num_users: int, num_bs: int, antennas: int, unrolled: Any, errors: Any, size: int
) -> Workspace:
    """`errors` are the batch's. Unless they are None, there is room for those of `size` BSs in a station."""
    user_groups, bs_groups, pairs = groups(num_users), groups(num_bs), below(antennas, 0)
    users = user_groups * WIDTH
    return Workspace(
        unrolled=unrolled,
        user=carve(cursor, np.int32, users),
        target=carve(cursor, np.float64, users),
        weight=carve(cursor, np.float64, bs_groups * WIDTH),
        by_station=carve(cursor, COMPLEX, (bs_groups, users, antennas)),
        by_user=carve(cursor, COMPLEX, (num_bs, user_groups, antennas)),
        products=carve(cursor, COMPLEX, (bs_groups, users, PRODUCTS * (len(unrolled) == FEW_ANTENNAS))),
        gain=carve(cursor, np.float64, (num_bs, users)),
        errors=unless_none(errors, new_errors, (cursor, (num_bs, size, users))),
        allowed=carve(cursor, np.float64, (num_bs, users)),
        factors=carve(cursor, COMPLEX, (bs_groups, pairs)),
        inverse_diagonal=carve(cursor, REAL, (bs_groups, antennas)),
        own_factors=carve(cursor, COMPLEX, pairs),
        own_inverse=carve(cursor, REAL, antennas),
        choice=carve(cursor, np.int32, users),
        station=carve(cursor, np.int32, users),
        order=carve(cursor, np.int32, users),
        tally=carve(cursor, np.int32, num_bs + 1),
        direction=carve(cursor, COMPLEX, (user_groups, antennas)),
        coupling=carve(cursor, np.float64, (users, users)),
        noise_term=carve(cursor, np.float64, users),
        eliminated=carve(cursor, np.float64, (users, users)),
        inverse_pivot=carve(cursor, np.float64, users),
        uplink=carve(cursor, np.float64, users),
        needed=carve(cursor, np.float64, users),
        rival=carve(cursor, np.float64, users),
        last_uplink=carve(cursor, np.float64, users),
        last_needed=carve(cursor, np.float64, users),
        inner=carve(cursor, np.float64, users),
        alone=carve(cursor, np.float64, users),
        loudness=carve(cursor, np.float64, users),
        downlink=carve(cursor, np.float64, users),
        sinr=carve(cursor, np.float64, users),
        load=carve(cursor, np.float64, num_bs),
        trial=carve(cursor, np.float64, users),
    )


@inlined
def new_errors(cursor: Table, shape: tuple[int, int, int]) -> Table:
    return carve(cursor, np.float64, shape)


@subkernel
def load_frame(work: Workspace, channel: Table, usable: Table, target: Table, noise: Table) -> int:
    """Copy the users in coverage into the workspace, with their noise scaled to 1. Returns their count."""
    num_users, num_bs, _ = channel.shape
    antennas, scale = antenna_count(work), work.trial
    # With a plain 0, Numba would compile each function that takes `count` once more, for that constant.
    count: Any = np.intp(0)
    for i in span(num_users):
        covered = False
        for q in span(num_bs):
            work.allowed[q, count] = usable[i, q]
            covered |= usable[i, q]
        work.user[count], work.target[count], scale[count] = i, target[i], 1.0 / np.sqrt(noise[i])
        count += covered
    clear_padding(work, count)

    # Both copies of a group of users are made at once, so that its channels are fetched from memory once.
    for group in span(groups(count)):
        for k in span(group * WIDTH, min((group + 1) * WIDTH, (count + USERS_AT_ONCE - 1) & -USERS_AT_ONCE)):
            load_by_station(work, k, channel[work.user[k]], scale[k])
        places, scales = in_lanes(work.user)[group] * (num_bs * antennas), in_lanes(scale)[group]
        for q in span(num_bs):
            gain = fill(0.0)
            for m in each(antennas):
                work.by_user[q, group, m] = h = collect(channel, places, q * antennas + m) * scales
                gain += abs2(h)
            in_lanes(work.gain)[q, group] = gain
    return count


@inlined
def clear_padding(work: Workspace, count: int) -> None:
    for k in span(count, groups(count) * WIDTH):
        work.user[k] = work.station[k] = 0
        work.target[k] = work.uplink[k] = work.inverse_pivot[k] = work.trial[k] = 0.0
        for q in span(len(work.allowed)):
            work.allowed[q, k] = 0.0
        for group in span(groups(count)):
            in_lanes(work.coupling)[k, group] = fill(0.0)


@inlined
def load_by_station(work: Workspace, user: int, links: Table, scale: float) -> None:
    antennas, last = antenna_count(work), len(links) - 1
    for group in span(len(work.by_station)):
        stations = lane_numbers() + group * WIDTH
        places = where_larger(stations, last, last, stations) * antennas
        for m in each(antennas):
            work.by_station[group, user, m] = collect(links, places, m) * scale
            for line in each(LINES_A_GROUP):
                prefetch(links, ENTRIES_AHEAD + (group * antennas + m) * WIDTH + line * ENTRIES_A_LINE)
        tables = work.by_station[group, user], work.products[group, user]
        if_length(work.unrolled, FEW_ANTENNAS, store_products, None, tables)


@inlined
def store_products(h: Table, products: Table) -> None:
    for a in each(FEW_ANTENNAS):
        for b in within(FEW_ANTENNAS, 0, a):
            products[below(a, b)] = h[a] * conj(h[b])
    for a in within(FEW_ANTENNAS, 0, FEW_ANTENNAS // 2):
        products[PAIRS + a] = paired(abs2(h[2 * a]), abs2(h[2 * a + 1]))


@inlined
def set_weights(work: Workspace, weights: Table) -> None:
    for q in span(len(work.weight)):
        work.weight[q] = weights[min(q, len(weights) - 1)]


@inlined
def pin(work: Workspace, user: int, station: int) -> None:
    """Leave a user one candidate."""
    for q in span(len(work.allowed)):
        work.allowed[q, user] = q == station
