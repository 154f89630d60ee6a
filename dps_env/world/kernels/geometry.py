"""Where users stand as the BSs see them. L counts the pairs of a frame and a user.

A network that wraps around repeats on a hexagonal lattice, of which `period` (2,) is one shortest step.
A period of zero stands for a network that does not wrap.
"""

import math

import numpy as np

from dps_env.utils.compiling import inlined, kernel
from dps_env.world.kernels.draws import Floats
from dps_env.world.kernels.vectors import use_widest_vectors

ROOT_3 = math.sqrt(3)


@inlined
def shortest_image(east: float, north: float, period: Floats | tuple[float, float]) -> tuple[float, float]:
    """The shortest vector that differs from (east, north) by whole steps of the lattice.

    The lattice is a grid of rectangles, 1 by sqrt(3) periods, together with their centres.
    """
    x, y = period[0], period[1]
    per_m2 = 1 / (x * x + y * y)
    along, across = (east * x + north * y) * per_m2, (north * x - east * y) * (per_m2 / ROOT_3)
    u, v = np.rint(along), np.rint(across)
    if abs(along - u) + 3 * abs(across - v) > 1:
        u, v = u + math.copysign(0.5, along - u), v + math.copysign(0.5, across - v)
    return east - (u * x - ROOT_3 * v * y), north - (u * y + ROOT_3 * v * x)


@kernel
def shorten(offset: Floats, period: Floats) -> None:
    """Replace each vector of `offset` (N, 2) by its shortest image."""
    for row in range(len(offset)):
        offset[row, 0], offset[row, 1] = shortest_image(offset[row, 0], offset[row, 1], period)


@kernel
def fold_into_cells(position: Floats, centres: Floats, period: Floats) -> None:
    """Move each position (L, 2) by whole periods into one of the hexagons around `centres`."""
    half_spacing_m2 = (period[0] ** 2 + period[1] ** 2) / (4 * len(centres))
    for row in range(len(position)):
        x, y = position[row, 0], position[row, 1]
        least_m2 = math.inf
        for centre in range(len(centres)):
            east, north = x - centres[centre, 0], y - centres[centre, 1]
            near_east, near_north = shortest_image(east, north, period)
            way_m2 = near_east * near_east + near_north * near_north
            if way_m2 < least_m2:
                least_m2 = way_m2
                position[row, 0], position[row, 1] = x - (east - near_east), y - (north - near_north)
                if way_m2 < half_spacing_m2:
                    break


@kernel
def measure_links(
    position: Floats,
    stations: Floats,
    period: tuple[float, float],
    distance: Floats,
    ahead: Floats,
    aside: Floats,
) -> None:
    """Fill the distance (L, Q), and the cosine and the sine of the user's bearing from each BS's heading.

    The rows of `stations` (4, Q) are x, y and the two parts of the heading.
    """
    use_widest_vectors()
    wraps = period[0] != 0 or period[1] != 0
    for row in range(len(position)):
        x, y = position[row, 0], position[row, 1]
        for bs in range(stations.shape[1]):
            east, north = x - stations[0, bs], y - stations[1, bs]
            if wraps:
                east, north = shortest_image(east, north, period)
            distance[row, bs] = way_m = math.sqrt(east * east + north * north)
            east, north = (1.0, 0.0) if way_m == 0 else (east / way_m, north / way_m)
            ahead[row, bs] = max(-1.0, min(east * stations[2, bs] + north * stations[3, bs], 1.0))
            aside[row, bs] = north * stations[2, bs] - east * stations[3, bs]
