"""Distances, gains and candidates. L counts the pairs of a frame and a user."""

import math

import numpy as np
from numpy.typing import NDArray

from dps_env.utils.compiling import kernel
from dps_env.world.kernels.draws import Floats
from dps_env.world.kernels.special import cos_sin
from dps_env.world.kernels.vectors import use_widest_vectors, weigh_rows

TILE_WIDTH = 32
_TILE_ROW = (0,) * TILE_WIDTH

_GRID_STEP, _GRID_END = 1 / 16, 9.0
_NORMAL_CDF = np.array(
    [math.erfc(-z / math.sqrt(2)) / 2 for z in np.arange(-_GRID_END, _GRID_END + 1, _GRID_STEP)]
)


@kernel
def measure_distances(position: Floats, stations: Floats, distance: Floats) -> bool:
    """Fill `distance` (L, Q). Returns whether any position is NaN."""
    any_absent = False
    for row in range(len(position)):
        x, y = position[row, 0], position[row, 1]
        any_absent |= math.isnan(x + y)
        for bs in range(len(stations)):
            east, north = x - stations[bs, 0], y - stations[bs, 1]
            distance[row, bs] = math.sqrt(east * east + north * north)
    return any_absent


@kernel
def sum_waves(position: Floats, waves: Floats, amplitudes: Floats, tile: Floats, field: Floats) -> None:
    """field_q(x) = sum_n a_nq cos(2 pi k_n . x) + b_nq sin(2 pi k_n . x), for `waves` k (N, 2).

    `amplitudes` (pairs of sites, N, 2, 2) holds a and b, each for the two sites of a pair.
    Points go through the scratch space `tile`
    (2N + 4, TILE_WIDTH) side by side, so that the inner loops vectorise.
    """
    use_widest_vectors()
    x, y, sums, terms = tile[0], tile[1], tile[2:4], tile[4:]
    for start in range(0, len(position), TILE_WIDTH):
        count = min(TILE_WIDTH, len(position) - start)
        for lane in range(len(x)):
            row = start + min(lane, count - 1)
            x[lane], y[lane] = position[row, 0], position[row, 1]
        for wave in range(len(waves)):
            east, north = waves[wave, 0], waves[wave, 1]
            for lane in range(len(x)):
                terms[2 * wave, lane], terms[2 * wave + 1, lane] = cos_sin(east * x[lane] + north * y[lane])
        for pair in range(len(amplitudes)):
            weigh_rows(terms, amplitudes[pair], _TILE_ROW, sums[0], sums[1])
            for site in range(2 * pair, min(2 * pair + 2, field.shape[1])):
                for lane in range(count):
                    field[start + lane, site] = sums[site & 1, lane]


@kernel
def choose_by_sight(field: Floats, probability: Floats, los_db: Floats, loss_db: Floats) -> None:
    """Replace `loss_db` by `los_db` where Phi(field) <= probability, on vectors.

    A table of Phi settles nearly all comparisons.
    """
    for link in range(len(field)):
        z = min(max(field[link], -_GRID_END), _GRID_END)
        below = int((z + _GRID_END) / _GRID_STEP)
        if probability[link] >= _NORMAL_CDF[below] and (
            probability[link] >= _NORMAL_CDF[below + 1]
            or probability[link] >= math.erfc(-z / math.sqrt(2)) / 2
        ):
            loss_db[link] = los_db[link]


@kernel
def apply_gains(
    gain: Floats, distance: Floats, channel: Floats, candidates: NDArray[np.bool_], nearest: NDArray[np.int64]
) -> None:
    """Scale unit fading (L, Q, 2M) into channels, strike out zero links, and find the nearest candidate."""
    for row in range(len(gain)):
        nearest[row], nearest_m = -1, math.inf
        for bs in range(gain.shape[1]):
            amplitude, link = math.sqrt(gain[row, bs]), channel[row, bs]
            for part in range(len(link)):
                link[part] *= amplitude
            part = 0
            while part < len(link) and link[part] * link[part] == 0:
                part += 1
            if part == len(link) and (part > 0 or amplitude == 0):
                candidates[row, bs] = False
            elif candidates[row, bs] and distance[row, bs] < nearest_m:
                nearest[row], nearest_m = bs, distance[row, bs]
