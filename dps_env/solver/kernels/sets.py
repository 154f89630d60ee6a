"""Serving sets: the BSs of a frame, and the stacking of each user's set as a station of its own.

Station k of the workspace has the c M antennas of user k's set, and is that user's only candidate. So every
step of Newton's method works on sets as it does on BSs. Channels are divided by the roots of the noise and of
the BS's weight, which makes every weight 1. A set is filled up with BS number Q, which nobody hears.
"""

from typing import NamedTuple

import numpy as np

from dps_env.solver.kernels.batch import Batch, start_row
from dps_env.solver.kernels.lanes import WIDTH, abs2, fill, lane_numbers, larger
from dps_env.solver.kernels.loops import backwards, span
from dps_env.solver.kernels.tables import Table, carve, collect, in_lanes, lane_of
from dps_env.solver.kernels.workspace import Workspace, clear_padding, groups, pin
from dps_env.utils.compiling import inlined, subkernel


class Sets(NamedTuple):
    user: Table  # (K,) each user's index in the frame
    links: Table  # (K, Q + 1, M) the channel
    gain: Table  # (Q + 1, K) ||h||^2
    errors: Table  # (Q + 1, K) the error variances
    candidates: Table  # (K, Q) each user's candidates, rising
    num_candidates: Table  # (K,)
    members: Table  # (c, K) each user's present set, rising


@inlined
def new_sets(cursor: Table, num_users: int, num_bs: int, antennas: int, size: int) -> Sets:
    users = groups(num_users) * WIDTH
    return Sets(
        user=carve(cursor, np.int32, users),
        links=carve(cursor, np.complex128, (users, num_bs + 1, antennas)),
        gain=carve(cursor, np.float64, (num_bs + 1, users)),
        errors=carve(cursor, np.float64, (num_bs + 1, users)),
        candidates=carve(cursor, np.int32, (users, num_bs)),
        num_candidates=carve(cursor, np.int32, users),
        members=carve(cursor, np.int32, (size, users)),
    )


@subkernel
def open_sets(work: Workspace, sets: Sets, batch: Batch, n: int, budget: float) -> int:
    """As `open_frame`. Each user starts on its strongest BSs, which are its best set if it is alone."""
    if batch.frames[n] < 0:
        return 0
    count, servable = list_candidates(sets, batch, n), True
    for k in span(count):
        servable &= sets.num_candidates[k] > 0
    for i in span(batch.association.shape[1]):
        for slot in span(len(sets.members)):
            batch.association[n, i, slot] = -1
    for k in span(0 if servable else count):
        for slot in span(sets.num_candidates[k]):
            batch.association[n, sets.user[k], slot] = sets.candidates[k, slot]
    start_row(batch, n, count, servable, budget)
    if count == 0 or not servable:
        return 0

    load_links(sets, count, batch, batch.frames[n])
    for k in span(len(sets.user)):
        take_strongest(sets, k, sets.num_candidates[k] if k < count else 0)
    for k in span(count):
        work.target[k] = batch.target[sets.user[k]]
        pin(work, k, k)
    clear_padding(work, count)
    stack_sets(work, sets, count)
    return count


@subkernel
def list_candidates(sets: Sets, batch: Batch, n: int) -> int:
    """List the users in coverage, and return their count. Given sets leave only their usable BSs."""
    usable, given, count = batch.usable[batch.frames[n]], batch.association[n], 0
    for i in span(len(usable)):
        covered, listed = False, 0
        for q in span(usable.shape[1]):
            wanted = not batch.fixed
            for slot in span(len(sets.members) if batch.fixed else 0):
                wanted |= given[i, slot] == q
            sets.candidates[count, listed] = q
            listed += usable[i, q] & wanted
            covered |= usable[i, q]
        sets.user[count], sets.num_candidates[count] = i, listed
        count += covered
    return count


@subkernel
def load_links(sets: Sets, count: int, batch: Batch, frame: int) -> None:
    """Copy the channels and errors of the users in coverage. Those of all other rows are zero."""
    num_bs, has_errors = len(batch.weights), len(batch.errors) > 0
    for q in span(num_bs + 1):
        for k in span(len(sets.user)):
            i, present, gain = sets.user[k], k < count and q < num_bs, 0.0
            scale = 1.0 / (batch.noise[i] * batch.weights[q]) if present else 0.0
            for m in span(sets.links.shape[2]):
                sets.links[k, q, m] = h = batch.channel[frame, i, q, m] * np.sqrt(scale) if present else 0j
                gain += h.real * h.real + h.imag * h.imag
            sets.gain[q, k] = gain
            sets.errors[q, k] = batch.errors[frame, i, q] * scale if present and has_errors else 0.0


@subkernel
def take_strongest(sets: Sets, user: int, choices: int) -> None:
    """Give a user the strongest of its first `choices` candidates, by dropping the weakest as they come."""
    size, members = len(sets.members), sets.members
    for slot in span(size):
        members[slot, user] = sets.candidates[user, slot] if slot < choices else len(sets.gain) - 1
    for n in span(size, choices):
        weakest, least = size, sets.gain[sets.candidates[user, n], user]
        for slot in backwards(0, size):
            if sets.gain[members[slot, user], user] < least:
                weakest, least = slot, sets.gain[members[slot, user], user]
        for slot in span(weakest, size):
            members[slot, user] = members[slot + 1, user] if slot + 1 < size else sets.candidates[user, n]


@subkernel
def stack_sets(work: Workspace, sets: Sets, count: int) -> None:
    """Write every user's channel from each station into the workspace, in both of its layouts."""
    _, num_bs, antennas = sets.links.shape
    for group in span(len(work.by_station)):
        for slot in span(len(sets.members)):
            places = in_lanes(sets.members)[slot, group] * antennas
            for j in span(groups(count) * WIDTH):
                for m in span(antennas):
                    work.by_station[group, j, slot * antennas + m] = collect(sets.links[j], places, m)
    for group in span(groups(count)):
        places, loudest = (lane_numbers() + group * WIDTH) * (num_bs * antennas), fill(0.0)
        for k in span(len(work.by_user)):
            gain = fill(0.0)
            for slot in span(len(sets.members)):
                q = sets.members[slot, k]
                gain += in_lanes(sets.gain)[q, group]
                in_lanes(work.errors)[k, slot, group] = in_lanes(sets.errors)[q, group]
                for m in span(antennas):
                    work.by_user[k, group, slot * antennas + m] = collect(
                        sets.links, places, q * antennas + m
                    )
            in_lanes(work.gain)[k, group], loudest = gain, larger(gain, loudest)
        in_lanes(work.loudness)[group] = loudest


@subkernel
def write_sets(work: Workspace, sets: Sets, count: int, batch: Batch, n: int) -> None:
    """As `write_beams`, with a part of each beam for each BS of the set."""
    antennas = sets.links.shape[2]
    for k in span(count):
        i = sets.user[k]
        batch.sinr_db[n, i] = 10.0 / np.log(10.0) * np.log(work.sinr[k])
        for slot in span(min(len(sets.members), sets.num_candidates[k])):
            batch.association[n, i, slot] = q = sets.members[slot, k]
            amplitude = np.sqrt(work.downlink[k] * work.target[k] / batch.weights[q])
            for m in span(antennas):
                beam = fill(lane_of(work.direction, (k, slot * antennas + m))) * amplitude
                batch.bs_power[n, q] += abs2(beam)[0]
                if batch.beams.shape[1]:
                    batch.beams[n, i, slot, m] = beam[0]
