"""Each BS's covariance in the dual uplink, S_q = weight_q I + sum_j lambda_j h_jq h_jq^H, as L D L^H."""

from typing import Any

from dps_env.solver.kernels.errors import add_errors
from dps_env.solver.kernels.lanes import (
    COMPLEX,
    abs2,
    add_product,
    any_larger,
    conj,
    fill,
    imag,
    larger,
    real,
    subtract_product,
    where_larger,
)
from dps_env.solver.kernels.loops import each, length_or, span, within
from dps_env.solver.kernels.reference import if_length, unless_none
from dps_env.solver.kernels.tables import Table, in_lanes, on_stack
from dps_env.solver.kernels.workspace import (
    FEW_ANTENNAS,
    PAIRS,
    PRODUCTS,
    USERS_AT_ONCE,
    Workspace,
    antenna_count,
    below,
    groups,
)
from dps_env.solver.problem import MAX_ANTENNAS
from dps_env.utils.compiling import subkernel

# A signal this many times the noise would take half of the noise's digits when it is added to a covariance.
MAX_SPREAD = 1e8
# What a filter loses is the square of that error.
MAX_SPREAD_FOR_FILTERS = 1e11


@subkernel
def factor_covariances(work: Workspace, count: int, max_spread: float) -> None:
    """Factor the covariances of a group of BSs at a time. The loudest users go in afterwards, one by one."""
    power, loud, num_loud, loudest = work.trial, work.order, 0, fill(0.0)
    for group in span(groups(count)):
        spread = in_lanes(work.uplink)[group] * in_lanes(work.loudness)[group]
        in_lanes(power)[group] = where_larger(spread, max_spread, 0.0, in_lanes(work.uplink)[group])
        loudest = larger(spread, loudest)
    for j in span(count if any_larger(loudest, max_spread) else 0):
        loud[num_loud] = j
        num_loud += power[j] != work.uplink[j]
    for group in span(len(work.by_station)):
        factors, diagonal = work.factors[group], work.inverse_diagonal[group]
        if_length(work.unrolled, FEW_ANTENNAS, add_up_products, add_up, (work, count, group, power))
        unless_none(work.errors, add_errors, (work, count, group, diagonal))
        factor_in_place(work.unrolled, factors, diagonal)
        for n in span(num_loud):
            rotate_in(work.by_station[group, loud[n]], work.uplink[loud[n]], factors, diagonal)


@subkernel
def add_up(work: Workspace, count: int, group: int, power: Table) -> None:
    """Write S where its factors will go. Each pass over S adds several users, to spare loads and stores."""
    antennas, received = antenna_count(work), on_stack(COMPLEX, USERS_AT_ONCE)
    h, entries, diagonal = work.by_station[group], work.factors[group], work.inverse_diagonal[group]
    for a in span(antennas):
        diagonal[a] = in_lanes(work.weight)[group]
    for index in span(len(entries)):
        entries[index] = fill(0j)
    for turn in span((count + USERS_AT_ONCE - 1) // USERS_AT_ONCE):
        first = turn * USERS_AT_ONCE
        for a in span(antennas):
            own = fill(0j)
            for j in each(USERS_AT_ONCE):
                received[j] = h[first + j, a] * power[first + j]
                own = add_product(own, received[j], conj(h[first + j, a]))
            diagonal[a] += real(own)
            for b in span(a):
                entry = entries[below(a, b)]
                for j in each(USERS_AT_ONCE):
                    entry = add_product(entry, received[j], conj(h[first + j, b]))
                entries[below(a, b)] = entry


@subkernel
def add_up_products(work: Workspace, count: int, group: int, power: Table) -> None:
    """The same from stored products h h^H, which for a few antennas take less than half of the work."""
    sums = on_stack(COMPLEX, PRODUCTS)
    for entry in each(PRODUCTS):
        sums[entry] = fill(0j)
    for j in span(count):
        for entry in each(PRODUCTS):
            sums[entry] += work.products[group, j, entry] * power[j]
    for entry in within(PRODUCTS, 0, PAIRS):
        work.factors[group, entry] = sums[entry]
    diagonal, weight = work.inverse_diagonal[group], in_lanes(work.weight)[group]
    for a in within(PRODUCTS, 0, FEW_ANTENNAS // 2):
        diagonal[2 * a], diagonal[2 * a + 1] = real(sums[PAIRS + a]) + weight, imag(sums[PAIRS + a]) + weight


@subkernel
def factor_in_place(unrolled: Any, factors: Table, inverse: Table) -> None:
    """Cholesky's method without square roots, row by row. `inverse` holds the diagonal of S at first."""
    antennas, row = length_or(unrolled, len(inverse)), on_stack(COMPLEX, MAX_ANTENNAS)
    for a in each(antennas):
        diagonal = inverse[a]
        for b in within(antennas, 0, a):
            entry = factors[below(a, b)]
            for c in within(antennas, 0, b):
                entry = subtract_product(entry, row[c], conj(factors[below(b, c)]))
            row[b], factors[below(a, b)] = entry, entry * inverse[b]
            diagonal -= abs2(entry) * inverse[b]
        inverse[a] = 1.0 / diagonal


@subkernel
def rotate_in(h: Table, uplink: float, factors: Table, inverse: Table) -> None:
    """Add one user to the factors by a square-root-free Givens update: slow, but S is never formed."""
    rest, power = on_stack(COMPLEX, MAX_ANTENNAS), fill(uplink)
    for a in span(len(h)):
        rest[a] = h[a]
    for a in span(len(h)):
        kept = 1.0 / (1.0 + power * abs2(rest[a]) * inverse[a])
        inverse[a] *= kept
        taken = conj(rest[a]) * (power * inverse[a])
        power *= kept
        for b in span(a + 1, len(h)):
            before = factors[below(b, a)]
            factors[below(b, a)] = before * kept + taken * rest[b]
            rest[b] -= rest[a] * before
