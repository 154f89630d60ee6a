"""The dual uplink's receivers: each user's best BS, its filter there, and what that filter lets through."""

from typing import Any

import numpy as np

from dps_env.solver.kernels.errors import couple_errors
from dps_env.solver.kernels.lanes import (
    COMPLEX,
    WIDTH,
    abs2,
    add_product,
    any_larger,
    conj,
    fill,
    lane_numbers,
    larger,
    pick,
    real,
    smaller,
    subtract_product,
    where_equal,
    where_larger,
)
from dps_env.solver.kernels.loops import backwards, each, span, within
from dps_env.solver.kernels.reference import unless_none
from dps_env.solver.kernels.tables import in_lanes, lane_of, on_stack
from dps_env.solver.kernels.workspace import Workspace, antenna_count, below, groups
from dps_env.solver.problem import MAX_ANTENNAS
from dps_env.utils.compiling import inlined, subkernel


@subkernel
def choose_stations(work: Workspace, count: int) -> None:
    """Find each user's candidate with the largest x = h^H S^-1 h.

    There it needs the least power, gamma (1 / x - lambda), which is stored less its rounding error. So is its
    need at the runner-up, its rival.
    """
    antennas, whitened = antenna_count(work), on_stack(COMPLEX, MAX_ANTENNAS)
    for group in span(groups(count)):
        best, second, choice = fill(0.0), fill(0.0), in_lanes(work.choice)[group]
        for q in span(len(work.by_user)):
            allowed, quality = in_lanes(work.allowed)[q, group], fill(0.0)
            if not any_larger(allowed, 0.0):
                continue
            for a in each(antennas):
                entry = work.by_user[q, group, a]
                for b in within(antennas, 0, a):
                    entry = subtract_product(entry, whitened[b], lane_of(work.factors, (q, below(a, b))))
                whitened[a] = entry
                quality += abs2(entry) * lane_of(work.inverse_diagonal, (q, a))
            quality *= allowed
            choice = where_larger(quality, best, q, choice)
            best, second = larger(quality, best), larger(smaller(quality, best), second)
        in_lanes(work.choice)[group] = choice
        target, uplink = in_lanes(work.target)[group], in_lanes(work.uplink)[group]
        in_lanes(work.needed)[group] = target * ((1.0 - 1e-14) / best - uplink)
        in_lanes(work.rival)[group] = target * ((1.0 - 1e-14) / second - uplink)


@subkernel
def steer(work: Workspace, count: int) -> None:
    """Move each user to its chosen BS, with the filter u = S^-1 h, scaled to u^H h = 1."""
    antennas, factors = antenna_count(work), work.own_factors
    h, u = on_stack(COMPLEX, MAX_ANTENNAS), on_stack(COMPLEX, MAX_ANTENNAS)
    for group in span(groups(count)):
        in_lanes(work.station)[group] = q = in_lanes(work.choice)[group]
        fetch_factors(work, q)
        for a in each(antennas):
            h[a] = fill(0j)
        for i in span(group * WIDTH, min((group + 1) * WIDTH, count)):
            links = work.by_user[work.choice[i], group]
            for a in each(antennas):
                h[a] = where_equal(q, work.choice[i], links[a], h[a])
        for a in each(antennas):
            entry = h[a]
            for b in within(antennas, 0, a):
                entry = subtract_product(entry, factors[below(a, b)], u[b])
            u[a] = entry
        signal = fill(0j)
        for step in each(antennas):
            a = antennas - 1 - step
            entry = u[a] * work.own_inverse[a]
            for b in within(antennas, a + 1, antennas):
                entry = subtract_product(entry, conj(factors[below(b, a)]), u[b])
            u[a] = entry
            signal = add_product(signal, conj(entry), h[a])
        scale = where_larger(in_lanes(work.target)[group], 0.0, 1.0 / real(signal), 0.0)
        for a in each(antennas):
            work.direction[group, a] = u[a] * scale


@inlined
def fetch_factors(work: Workspace, stations: Any) -> None:
    """Copy the factors of each lane's BS into that lane."""
    antennas, factors, inverse = antenna_count(work), work.own_factors, work.own_inverse
    for group in span(len(work.factors)):
        places = stations - group * WIDTH
        for entry in span(below(antennas, 0)):
            factors[entry] = pick(work.factors[group, entry], places, factors[entry])
        for a in span(antennas):
            inverse[a] = pick(work.inverse_diagonal[group, a], places, inverse[a])


@subkernel
def couple(work: Workspace, count: int) -> None:
    """C_ij = gamma_i |u_i^H h_j|^2 at user i's BS, C_ii = 0, and c_i = gamma_i weight |u_i|^2."""
    antennas, u, width = antenna_count(work), on_stack(COMPLEX, MAX_ANTENNAS), groups(count)
    for group in span(width):
        norm, weight = fill(0.0), fill(0.0)
        for a in each(antennas):
            norm += abs2(work.direction[group, a])
        for bs_group in span(len(work.factors)):
            places = in_lanes(work.station)[group] - bs_group * WIDTH
            weight = pick(in_lanes(work.weight)[bs_group], places, weight)
        in_lanes(work.noise_term)[group] = in_lanes(work.target)[group] * weight * norm
    sort_by_station(work, count)
    for n in backwards(0, count):  # the last BSs are still in the cache
        i = work.order[n]
        h, target, row = work.by_user[work.station[i]], work.target[i], in_lanes(work.coupling)[i]
        for a in each(antennas):
            u[a] = conj(fill(lane_of(work.direction, (i, a))))
        others = lane_numbers() - np.intp(i)
        for group in span(width):
            leak = u[0] * h[group, 0]
            for a in within(antennas, 1, antennas):
                leak = add_product(leak, u[a], h[group, a])
            row[group] = where_equal(others, 0.0, 0.0, abs2(leak) * target)
            others += WIDTH
    unless_none(work.errors, couple_errors, (work, count))


@subkernel
def sort_by_station(work: Workspace, count: int) -> None:
    """List the users of each BS together, so that its channels are fetched from memory once."""
    first = work.tally
    for q in span(len(first)):
        first[q] = 0
    for i in span(count):
        first[work.station[i] + 1] += 1
    for q in span(1, len(first)):
        first[q] += first[q - 1]
    for i in span(count):
        work.order[first[work.station[i]]] = i
        first[work.station[i]] += 1
