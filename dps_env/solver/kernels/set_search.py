"""Each user's best serving set against the present uplink powers: the largest x = h_A^H (S_AA)^-1 h_A.

Every set is tried. The sets form a tree, in which a level adds one BS with a lower number than the last.
Adding a BS is a block step of Cholesky's method, so sets with the same beginning share those steps, and so
does a team of users with the same candidates. The lanes hold the BSs that may come next.
"""

from typing import Any, NamedTuple

import numpy as np

from dps_env.solver.kernels.covariances import (
    MAX_SPREAD,
    MAX_SPREAD_FOR_FILTERS,
    factor_covariances,
    factor_in_place,
)
from dps_env.solver.kernels.elimination import dot
from dps_env.solver.kernels.lanes import (
    COMPLEX,
    REAL,
    WIDTH,
    abs2,
    add_product,
    any_larger,
    conj,
    fill,
    lane_numbers,
    larger,
    largest_of,
    real,
    subtract_product,
    where_equal,
    where_larger,
)
from dps_env.solver.kernels.loops import each, length_or, span, within
from dps_env.solver.kernels.powers import measure_needs
from dps_env.solver.kernels.receivers import couple, steer
from dps_env.solver.kernels.sets import Sets, stack_sets
from dps_env.solver.kernels.tables import Table, carve, collect, in_lanes, lane_of, on_stack
from dps_env.solver.kernels.workspace import Workspace, below, groups
from dps_env.solver.problem import MAX_ANTENNAS
from dps_env.utils.compiling import inlined, subkernel


class Tree(NamedTuple):
    """At each level, S and h are what is left of them once the BSs on the path are eliminated.

    n is the most candidates that a user has, and G is their number of groups.
    """

    unrolled: Any  # as in the workspace, for the M antennas of one BS
    sets: Sets
    team: Table  # (K,) the users that are searched together
    searched: Table  # (K,) whether a user has been in a team
    path: Table  # (c,) the place among the candidates of the BS that each level adds
    best: Table  # (K,) the largest x so far of each user of the team
    best_members: Table  # (c, K) scratch
    station: Table  # (n,) the team's candidates
    floor: Table  # (n,) the noise and the errors on their diagonal of S
    channel: Table  # (G, K, M) every user's h
    across: Table  # (c - 1, n, G, M, M) the blocks of S between a BS and those before it
    own: Table  # (c - 1, G, M (M - 1) / 2) each BS's own block, below its diagonal
    own_diagonal: Table  # (c - 1, G, M)
    factors: Table  # (c - 1, G, M (M - 1) / 2) that block as L D L^H
    inverse_diagonal: Table  # (c - 1, G, M)
    residual: Table  # (c - 1, G, K, M) the team's h
    solved: Table  # (c - 1, G, K, M) D^-1 L^-1 h
    quality: Table  # (c - 1, G, K) x of the path with this BS added
    reduced: Table  # (n, G, M, M) for each BS added, W = (its block with an earlier BS) L^-H
    last_factors: Table  # (n, G, M (M - 1) / 2) and L D L^H of what it leaves of a last BS's block
    last_inverse: Table  # (n, G, M)


@inlined
def new_tree(cursor: Table, sets: Sets, widest: int, unrolled: Any) -> Tree:
    (size, users), antennas = sets.members.shape, sets.links.shape[2]
    levels, width, pairs = size - 1, groups(widest), below(antennas, 0)
    return Tree(
        unrolled=unrolled,
        sets=sets,
        team=carve(cursor, np.int32, users),
        searched=carve(cursor, np.bool_, users),
        path=carve(cursor, np.intp, size),
        best=carve(cursor, np.float64, users),
        best_members=carve(cursor, np.int32, (size, users)),
        station=carve(cursor, np.int32, width * WIDTH),
        floor=carve(cursor, np.float64, width * WIDTH),
        channel=carve(cursor, COMPLEX, (width, users, antennas)),
        across=carve(cursor, COMPLEX, (levels, widest, width, antennas, antennas)),
        own=carve(cursor, COMPLEX, (levels, width, pairs)),
        own_diagonal=carve(cursor, REAL, (levels, width, antennas)),
        factors=carve(cursor, COMPLEX, (levels, width, pairs)),
        inverse_diagonal=carve(cursor, REAL, (levels, width, antennas)),
        residual=carve(cursor, COMPLEX, (levels, width, users, antennas)),
        solved=carve(cursor, COMPLEX, (levels, width, users, antennas)),
        quality=carve(cursor, REAL, (levels, width, users)),
        reduced=carve(cursor, COMPLEX, (widest, width, antennas, antennas)),
        last_factors=carve(cursor, COMPLEX, (widest, width, pairs)),
        last_inverse=carve(cursor, REAL, (widest, width, antennas)),
    )


@inlined
def bs_antennas(tree: Tree) -> int:
    return length_or(tree.unrolled, tree.channel.shape[2])


@subkernel
def has_choices(tree: Tree, count: int) -> bool:
    """Whether a user has more candidates than a set holds."""
    return most_candidates(tree.sets, count) > len(tree.path)


@inlined
def most_candidates(sets: Sets, count: int) -> int:
    most = 0
    for k in span(count):
        most = max(most, sets.num_candidates[k])
    return most


@subkernel
def choose_sets(work: Workspace, tree: Tree, count: int) -> None:
    """Move each user to its best set. The present filters say what x a set must beat, so they must exist."""
    sets = tree.sets
    measure_needs(work, count, work.uplink)
    for k in span(count):
        tree.searched[k] = sets.num_candidates[k] <= len(tree.path)
    for k in span(count):
        if not tree.searched[k]:
            team, choices = form_team(work, tree, count, k), sets.num_candidates[k]
            load_team(tree, work.uplink, count, team, choices)
            if not add_up_blocks(tree, work.uplink, count, choices):
                try_each_set(work, tree, count)
                break
            walk_tree(tree, team, choices)
    stack_sets(work, sets, count)


@subkernel
def form_team(work: Workspace, tree: Tree, count: int, first: int) -> int:
    """List the users that have the same candidates as the first. Returns their number."""
    candidates, choices, team = tree.sets.candidates, tree.sets.num_candidates, 0
    for k in span(first, count):
        same, n = choices[k] == choices[first], 0
        while same and n < choices[first]:
            same, n = candidates[k, n] == candidates[first, n], n + 1
        if same:
            tree.team[team], tree.searched[k] = k, True
            tree.best[team] = 1.0 / (work.needed[k] / work.target[k] + work.uplink[k])
            team += 1
    return team


@subkernel
def load_team(tree: Tree, uplink: Table, count: int, team: int, choices: int) -> None:
    """Put the team's candidates into lanes, each with its floor 1 + sum_j lambda_j e_jq."""
    sets, antennas = tree.sets, bs_antennas(tree)
    for n in span(groups(choices) * WIDTH):
        tree.station[n] = q = sets.candidates[tree.team[0], min(n, choices - 1)]
        tree.floor[n] = 1.0 + dot(in_lanes(sets.errors)[q], in_lanes(uplink), 0, groups(count))
    for group in span(groups(choices)):
        places = in_lanes(tree.station)[group] * antennas
        for j in span(count):
            for a in each(antennas):
                tree.channel[group, j, a] = collect(sets.links[j], places, a)
        for t in span(team):
            for a in each(antennas):
                tree.residual[0, group, t, a] = tree.channel[group, tree.team[t], a]


@subkernel
def add_up_blocks(tree: Tree, uplink: Table, count: int, choices: int) -> bool:
    """S = floor + sum_j lambda_j h_j h_j^H at the root. False if that sum takes half the floor's digits."""
    antennas, row = bs_antennas(tree), on_stack(COMPLEX, MAX_ANTENNAS)
    for group in span(groups(choices)):
        h, floor = tree.channel[group], in_lanes(tree.floor)[group]
        for a in span(antennas):
            for b in each(antennas):
                row[b] = fill(0j)
            for j in span(count):
                received = h[j, a] * uplink[j]
                for b in each(antennas):
                    row[b] = add_product(row[b], received, conj(h[j, b]))
            for b in each(antennas):
                if b < a:
                    tree.own[0, group, below(a, b)] = row[b]
                elif b == a:
                    tree.own_diagonal[0, group, a] = floor + real(row[b])
            if any_larger(tree.own_diagonal[0, group, a] / floor, MAX_SPREAD):
                return False
            for n in span(group * WIDTH + 1, choices):
                q = tree.station[n]
                for b in each(antennas):
                    row[b] = fill(0j)
                for j in span(count):
                    received = h[j, a] * uplink[j]
                    for b in each(antennas):
                        row[b] = add_product(row[b], received, conj(fill(tree.sets.links[j, q, b])))
                for b in each(antennas):
                    tree.across[0, n, group, a, b] = row[b]
    return True


@subkernel
def walk_tree(tree: Tree, team: int, choices: int) -> None:
    """Visit every set of the team's candidates, depth first. The last BS of a set is a lane."""
    path, last, level = tree.path, len(tree.path) - 1, 0
    for group in span(groups(choices)):
        factor_own(tree, 0, group)
        for t in span(team):
            tree.quality[0, group, t] = whiten(tree, 0, group, t)
    path[0] = choices
    while level >= 0:
        path[level] -= 1
        if path[level] < last - level:  # too few BSs are left to fill the set
            level -= 1
        elif level + 1 < last:
            descend(tree, team, level, path[level])
            level += 1
            path[level] = path[level - 1]
        else:
            complete_sets(tree, team, level)
            level -= 1


@subkernel
def descend(tree: Tree, team: int, level: int, added: int) -> None:
    """Add a BS to the path, and write the next level's S, h, z and x."""
    for group in span(groups(added)):
        eliminate_bs(
            tree, level, added, group, tree.own[level + 1, group], tree.own_diagonal[level + 1, group]
        )
        factor_own(tree, level + 1, group)
    eliminate_across(tree, level, added)
    for group in span(groups(added)):
        for t in span(team):
            for a in each(bs_antennas(tree)):
                tree.residual[level + 1, group, t, a] = residual_after(tree, level, added, group, t, a)
        for t in span(team):
            before = lane_of(tree.quality[level], (added, t))
            tree.quality[level + 1, group, t] = whiten(tree, level + 1, group, t) + before


@subkernel
def complete_sets(tree: Tree, team: int, level: int) -> None:
    """Try every pair of BSs that completes the path. All are factored first, so that no division waits."""
    stop = tree.path[level] + 1
    for added in span(1, stop):
        for group in span(groups(added)):
            factors, inverse = tree.last_factors[added, group], tree.last_inverse[added, group]
            eliminate_bs(tree, level, added, group, factors, inverse)
            factor_in_place(tree.unrolled, factors, inverse)
    for added in span(1, stop):
        tree.path[level] = added
        rate_leaves(tree, team, level, added)


@inlined
def eliminate_bs(tree: Tree, level: int, added: int, group: int, own: Table, own_diagonal: Table) -> None:
    """Take a BS out of S. Write W, and what is left of the own blocks of a group, S - W D^-1 W^H."""
    antennas, reduced, row = bs_antennas(tree), tree.reduced[added, group], on_stack(COMPLEX, MAX_ANTENNAS)
    for a in each(antennas):
        diagonal = tree.own_diagonal[level, group, a]
        for b in each(antennas):
            entry = tree.across[level, added, group, a, b]
            for k in within(antennas, 0, b):
                factor = fill(lane_of(tree.factors[level], (added, below(b, k))))
                entry = subtract_product(entry, reduced[a, k], conj(factor))
            inverse = lane_of(tree.inverse_diagonal[level], (added, b))
            reduced[a, b], row[b] = entry, entry * inverse
            diagonal -= abs2(entry) * inverse
        own_diagonal[a] = diagonal
        for b in within(antennas, 0, a):
            entry = tree.own[level, group, below(a, b)]
            for k in each(antennas):
                entry = subtract_product(entry, row[k], conj(reduced[b, k]))
            own[below(a, b)] = entry


@subkernel
def eliminate_across(tree: Tree, level: int, added: int) -> None:
    """The same for the blocks between two BSs, which the last level does not need."""
    antennas, reduced, row = bs_antennas(tree), tree.reduced[added], on_stack(COMPLEX, MAX_ANTENNAS)
    for group in span(groups(added)):
        for a in span(antennas):
            for k in each(antennas):
                row[k] = reduced[group, a, k] * lane_of(tree.inverse_diagonal[level], (added, k))
            for n in span(group * WIDTH + 1, added):
                for b in each(antennas):
                    entry = tree.across[level, n, group, a, b]
                    for k in each(antennas):
                        entry = subtract_product(entry, row[k], conj(fill(lane_of(reduced, (n, b, k)))))
                    tree.across[level + 1, n, group, a, b] = entry


@inlined
def factor_own(tree: Tree, level: int, group: int) -> None:
    antennas, factors, inverse = (
        bs_antennas(tree),
        tree.factors[level, group],
        tree.inverse_diagonal[level, group],
    )
    for a in each(antennas):
        inverse[a] = tree.own_diagonal[level, group, a]
        for b in within(antennas, 0, a):
            factors[below(a, b)] = tree.own[level, group, below(a, b)]
    factor_in_place(tree.unrolled, factors, inverse)


@inlined
def whiten(tree: Tree, level: int, group: int, t: int) -> Any:
    """With z = L^-1 h for one user of the team, store D^-1 z. Returns what each BS adds to x, z^H D^-1 z."""
    antennas, whitened, gain = bs_antennas(tree), on_stack(COMPLEX, MAX_ANTENNAS), fill(0.0)
    for a in each(antennas):
        entry, inverse = tree.residual[level, group, t, a], tree.inverse_diagonal[level, group, a]
        for b in within(antennas, 0, a):
            entry = subtract_product(entry, whitened[b], tree.factors[level, group, below(a, b)])
        whitened[a], tree.solved[level, group, t, a] = entry, entry * inverse
        gain += abs2(entry) * inverse
    return gain


@inlined
def residual_after(tree: Tree, level: int, added: int, group: int, t: int, a: int) -> Any:
    """One antenna of h - W D^-1 z, which is what the added BS leaves of a user's channel."""
    entry = tree.residual[level, group, t, a]
    for b in each(bs_antennas(tree)):
        known = lane_of(tree.solved[level], (added, t, b))
        entry = subtract_product(entry, tree.reduced[added, group, a, b], known)
    return entry


@inlined
def rate_leaves(tree: Tree, team: int, level: int, added: int) -> None:
    """Keep each complete set that beats a user's best. Few do, so a first pass only looks for one."""
    for group in span(groups(added)):
        places, lead = lane_numbers() + group * WIDTH, fill(0.0)
        for t in span(team):
            lead = larger(leaf_quality(tree, level, added, group, t) - tree.best[t], lead)
        for t in span(team if any_larger(where_larger(added, places, lead, 0.0), 0.0) else 0):
            quality = where_larger(added, places, leaf_quality(tree, level, added, group, t), 0.0)
            if any_larger(quality, tree.best[t]):
                keep_set(tree, t, quality, places)


@inlined
def leaf_quality(tree: Tree, level: int, added: int, group: int, t: int) -> Any:
    """x of the sets that a group of BSs completes. It stores nothing, so its factors stay in registers."""
    antennas, whitened = bs_antennas(tree), on_stack(COMPLEX, MAX_ANTENNAS)
    quality = fill(lane_of(tree.quality[level], (added, t)))
    for a in each(antennas):
        entry = residual_after(tree, level, added, group, t, a)
        for b in within(antennas, 0, a):
            entry = subtract_product(entry, tree.last_factors[added, group, below(a, b)], whitened[b])
        whitened[a] = entry
        quality += abs2(entry) * tree.last_inverse[added, group, a]
    return quality


@inlined
def keep_set(tree: Tree, t: int, quality: Any, places: Any) -> None:
    last = len(tree.path) - 1
    tree.best[t] = best = largest_of(quality)
    tree.path[last] = int(largest_of(where_equal(quality, best, places, 0.0)))
    for level in span(last + 1):
        tree.sets.members[last - level, tree.team[t]] = tree.station[tree.path[level]]


@subkernel
def try_each_set(work: Workspace, tree: Tree, count: int) -> None:
    """The search for users so loud that S cannot be formed: slow, for each set gets its own filter.

    All users step through the same places among their candidates, and keep the set that needs least.
    """
    sets, places, size, most = tree.sets, tree.path, len(tree.path), most_candidates(tree.sets, count)
    for slot in span(size):
        places[slot] = slot
    while places[size - 1] < most:
        for k in span(count):
            for slot in span(size if places[size - 1] < sets.num_candidates[k] else 0):
                sets.members[slot, k] = sets.candidates[k, places[slot]]
        stack_sets(work, sets, count)
        factor_covariances(work, count, MAX_SPREAD_FOR_FILTERS)
        steer(work, count)
        couple(work, count)
        measure_needs(work, count, work.uplink)
        for k in span(count):
            if places[size - 1] < size or work.needed[k] < tree.best[k]:
                tree.best[k] = work.needed[k]
                for slot in span(size):
                    tree.best_members[slot, k] = sets.members[slot, k]
        step_places(places)
    for k in span(count):
        for slot in span(size):
            sets.members[slot, k] = tree.best_members[slot, k]


@inlined
def step_places(places: Table) -> None:
    """The next rising list: the first place that has room moves up, and those before it start again."""
    slot = 0
    while slot + 1 < len(places) and places[slot] + 1 == places[slot + 1]:
        places[slot] = slot
        slot += 1
    places[slot] += 1
