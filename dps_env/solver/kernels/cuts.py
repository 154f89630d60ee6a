"""The sum-power solutions met in a margin search, and what a mix of them achieves.

A solution at served fraction t is stored as its loads P_q / (Pmax_q t), whose largest bounds its cost. It is
a cutting plane for the weights, and also a building block: the covariances of several solutions can be mixed.
Where a mix keeps each user on one BS, the beam sum_k theta_k p_k u_k gives the user the mix's signal with no
more power or interference, so the mix's largest load is the cost of real beams.
"""

from typing import NamedTuple

import numpy as np

from dps_env.solver.kernels.game import SLACK, Game, at_largest, new_game, restart
from dps_env.solver.kernels.lanes import COMPLEX, WIDTH, fill, lane_numbers, larger, where_equal, where_larger
from dps_env.solver.kernels.loops import span
from dps_env.solver.kernels.powers import measure_loads
from dps_env.solver.kernels.tables import Table, carve, in_lanes
from dps_env.solver.kernels.workspace import Workspace, antenna_count, groups
from dps_env.utils.compiling import inlined, subkernel


class Cuts(NamedTuple):
    game: Game
    limit: Table  # (Q,) Pmax
    added: Table  # (1,) the number of cuts met in this frame
    load: Table  # (Q, cuts)
    shortfall: Table  # (cuts,) 1 / t, or 0 where the targets are met
    last_used: Table  # (cuts,) `added` when the cut was last in the mix
    active: Table  # (cuts,) 1 if the cut holds at this node, else 0
    signal: Table  # (cuts, K) p / (gamma t)
    station: Table  # (cuts, K)
    direction: Table  # (cuts, user groups, M)
    mix: Table  # (Q,) the cuts in the game's mix
    part: Table  # (Q,) the share of each; sums to 1
    favourite: Table  # (K,) the BS that delivers most of each user's signal in the mix
    best_station: Table  # (K,) of the best beams found so far
    best_direction: Table  # (user groups, M)
    share: Table  # (Q,) mu_q Pmax_q to try next; sums to 1
    best_share: Table  # (Q,) those that gave the best bound


@inlined
def new_cuts(cursor: Table, work: Workspace, limit: Table) -> Cuts:
    num_bs, users, (user_groups, antennas) = len(limit), len(work.user), work.direction.shape
    capacity = groups(32 + 6 * num_bs) * WIDTH
    return Cuts(
        game=new_game(cursor, num_bs),
        limit=limit,
        added=carve(cursor, np.intp, 1),
        load=carve(cursor, np.float64, (num_bs, capacity)),
        shortfall=carve(cursor, np.float64, capacity),
        last_used=carve(cursor, np.intp, capacity),
        active=carve(cursor, np.float64, capacity),
        signal=carve(cursor, np.float64, (capacity, users)),
        station=carve(cursor, np.int32, (capacity, users)),
        direction=carve(cursor, COMPLEX, (capacity, user_groups, antennas)),
        mix=carve(cursor, np.int32, num_bs),
        part=carve(cursor, np.float64, num_bs),
        favourite=carve(cursor, np.int32, users),
        best_station=carve(cursor, np.int32, users),
        best_direction=carve(cursor, COMPLEX, (user_groups, antennas)),
        share=carve(cursor, np.float64, num_bs),
        best_share=carve(cursor, np.float64, num_bs),
    )


@subkernel
def start_frame(cuts: Cuts) -> None:
    cuts.added[0] = 0
    for q in span(len(cuts.limit)):
        cuts.best_share[q] = 1.0 / len(cuts.limit)
        for group in span(groups(len(cuts.active))):
            in_lanes(cuts.load)[q, group] = in_lanes(cuts.active)[group] = fill(0.0)


@inlined
def cut_count(cuts: Cuts) -> int:
    return min(cuts.added[0], len(cuts.active))


@subkernel
def select_cuts(work: Workspace, cuts: Cuts, count: int, bound: float) -> None:
    """Start the game anew, on the cuts that use only this node's candidates and whose 1 / t is in `bound`."""
    restart(cuts.game)
    for k in span(cut_count(cuts)):
        holds = cuts.shortfall[k] <= bound
        for i in span(count):
            holds &= work.allowed[cuts.station[k, i], i] > 0.0
        cuts.active[k] = holds


@subkernel
def add_cut(work: Workspace, cuts: Cuts, count: int, served: float) -> float:
    """Store the workspace's solution, if need be over the one longest out of the mix. Returns its cost."""
    slot = cuts.added[0]
    cuts.added[0] = now = slot + 1
    for r in span(len(cuts.limit)):
        if cuts.game.basis[r] != SLACK:
            cuts.last_used[cuts.game.basis[r]] = now
    if slot >= len(cuts.active):
        slot = 0
        for k in span(len(cuts.active)):
            slot = k if cuts.last_used[k] < cuts.last_used[slot] else slot
    cuts.last_used[slot], cuts.active[slot] = now, 1.0
    cuts.shortfall[slot] = 1.0 / served if served < 1.0 else 0.0
    cost = measure_loads(work, count, cuts.limit) / served
    for q in span(len(cuts.limit)):
        cuts.load[q, slot] = work.load[q] / served
    for group in span(groups(count)):
        in_lanes(cuts.signal)[slot, group] = in_lanes(work.downlink)[group] * (1.0 / served)
    copy_beams(count, work.station, work.direction, cuts.station[slot], cuts.direction[slot])
    return cost


@subkernel
def copy_beams(
    count: int, station: Table, direction: Table, new_station: Table, new_direction: Table
) -> None:
    for group in span(groups(count)):
        in_lanes(new_station)[group] = in_lanes(station)[group]
        for m in span(direction.shape[1]):
            new_direction[group, m] = direction[group, m]


@subkernel
def read_mix(cuts: Cuts) -> tuple[int, float, float]:
    """List the game's mix. Returns its size, and its cost from the cuts themselves, whatever the rounding.

    The third number is the largest 1 / t of those cuts, which the cost is never below.
    """
    game, size, total, shortfall = cuts.game, 0, 0.0, 0.0
    for r in span(len(cuts.limit)):
        cuts.mix[size], cuts.part[size] = game.basis[r], game.amount[r]
        size += (game.basis[r] != SLACK) & (game.amount[r] > 0.0)
    for n in span(size):
        total += cuts.part[n]
    for n in span(size):
        cuts.part[n] /= total
        shortfall = max(shortfall, cuts.shortfall[cuts.mix[n]])
    cost = shortfall
    for q in span(len(cuts.limit)):
        load = 0.0
        for n in span(size):
            load += cuts.part[n] * cuts.load[q, cuts.mix[n]]
        cost = max(cost, load)
    return size, cost if 0.0 < total < np.inf else np.inf, shortfall


@subkernel
def most_split_user(cuts: Cuts, count: int, size: int) -> int:
    """Set each user's favourite BS. Returns the user with the most signal from others, or -1 if none has."""
    widest, users = fill(0.0), fill(-1)
    for group in span(groups(count)):
        most, others, favourite = fill(0.0), fill(0.0), fill(0.0)
        for q in span(len(cuts.limit)):
            heard = fill(0.0)
            for n in span(size):
                signal = in_lanes(cuts.signal)[cuts.mix[n], group] * cuts.part[n]
                heard += where_equal(in_lanes(cuts.station)[cuts.mix[n], group], q, signal, 0.0)
            others += where_larger(heard, most, most, heard)
            most, favourite = larger(heard, most), where_larger(heard, most, q, favourite)
        in_lanes(cuts.favourite)[group], split = favourite, others / most
        widest, users = (
            larger(split, widest),
            where_larger(split, widest, lane_numbers() + group * WIDTH, users),
        )
    return at_largest(widest, users)


@subkernel
def keep_mix(work: Workspace, cuts: Cuts, count: int, size: int) -> None:
    """Make the beams of a mix that splits no user the best so far."""
    for group in span(groups(count)):
        in_lanes(cuts.best_station)[group], total = in_lanes(cuts.favourite)[group], fill(0.0)
        for n in span(size):
            total += in_lanes(cuts.signal)[cuts.mix[n], group] * cuts.part[n]
        scale = where_larger(total, 0.0, 1.0 / total, 0.0)
        for m in span(antenna_count(work)):
            beam = fill(0j)
            for n in span(size):
                signal = in_lanes(cuts.signal)[cuts.mix[n], group] * cuts.part[n]
                beam += cuts.direction[cuts.mix[n], group, m] * signal
            cuts.best_direction[group, m] = beam * scale
