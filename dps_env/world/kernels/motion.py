"""Movement inside a polygon. `walls` is (S, 2, 2): each wall's start and end, with the inside on its left."""

import math

import numpy as np
from numpy.typing import NDArray

from dps_env.utils.compiling import kernel, subkernel
from dps_env.world.kernels.draws import Floats, State, uniform
from dps_env.world.kernels.geometry import ROOT_3, shortest_image

# The columns of a walker's row: where it is, its unit heading, the way left to the next wall or waypoint,
# that wall, and +1 or -1 after an even or an odd number of reflections.
X, Y, EAST, NORTH, CLEAR_M, WALL, HANDEDNESS = range(7)

_SLACK = 1e-9  # of a wall's length: rounding must not open a gap at a corner
_MAX_LEGS = 100_000  # in one frame; ends the loop even in a degenerate polygon


@subkernel
def _is_inside(walls: Floats, x: float, y: float) -> bool:
    """A point is inside if a ray from it crosses an odd number of walls."""
    odd = False
    for wall in range(len(walls)):
        x0, y0, x1, y1 = walls[wall, 0, 0], walls[wall, 0, 1], walls[wall, 1, 0], walls[wall, 1, 1]
        if (y0 > y) != (y1 > y) and x < x0 + (y - y0) * (x1 - x0) / (y1 - y0):
            odd = not odd
    return odd


@kernel
def mark_inside(walls: Floats, points: Floats, inside: NDArray[np.bool_]) -> None:
    for point in range(len(points)):
        inside[point] = _is_inside(walls, points[point, 0], points[point, 1])


@kernel
def keep_inside(walls: Floats, corner: Floats, offsets: Floats, kept: Floats, count: int) -> int:
    """Append to `kept[:count]` each corner + offset that is inside, until full. Returns the new count."""
    for point in range(len(offsets)):
        x, y = corner[0] + offsets[point, 0], corner[1] + offsets[point, 1]
        if count < len(kept) and _is_inside(walls, x, y):
            kept[count, 0], kept[count, 1] = x, y
            count += 1
    return count


@kernel
def set_out(start: Floats, turns: Floats, walkers: Floats) -> None:
    """Put each walker at its start (K, 2), with the heading exp(2 pi j turns) and no wall in view yet."""
    for user in range(len(walkers)):
        walker, angle = walkers[user], math.tau * turns[user]
        walker[X], walker[Y] = start[user, 0], start[user, 1]
        walker[EAST], walker[NORTH] = math.cos(angle), math.sin(angle)
        walker[CLEAR_M], walker[WALL], walker[HANDEDNESS] = 0.0, -1.0, 1.0


@subkernel
def _look_ahead(walls: Floats, walker: Floats) -> None:
    """Find the first wall through which the walker's heading leaves the polygon."""
    walker[CLEAR_M], walker[WALL] = math.inf, -1.0
    for wall in range(len(walls)):
        along_x, along_y = walls[wall, 1, 0] - walls[wall, 0, 0], walls[wall, 1, 1] - walls[wall, 0, 1]
        outward = walker[EAST] * along_y - walker[NORTH] * along_x
        to_x, to_y = walls[wall, 0, 0] - walker[X], walls[wall, 0, 1] - walker[Y]
        if outward > 0 and -_SLACK <= (to_x * walker[NORTH] - to_y * walker[EAST]) / outward <= 1 + _SLACK:
            way_m = (to_x * along_y - to_y * along_x) / outward
            if -_SLACK * (abs(along_x) + abs(along_y)) <= way_m < walker[CLEAR_M]:
                walker[CLEAR_M], walker[WALL] = max(way_m, 0.0), float(wall)


@subkernel
def _head(walker: Floats, east: float, north: float) -> None:
    length = math.sqrt(east * east + north * north)
    walker[EAST], walker[NORTH] = east / length, north / length


@subkernel
def _advance(walker: Floats, way_m: float) -> float:
    """Go ahead as far as is clear. Returns the way that is left."""
    step_m = min(way_m, walker[CLEAR_M])
    walker[X] += step_m * walker[EAST]
    walker[Y] += step_m * walker[NORTH]
    walker[CLEAR_M] -= step_m
    return way_m - step_m


@subkernel
def _reflect(walls: Floats, walker: Floats) -> None:
    wall = int(walker[WALL])
    along_x, along_y = walls[wall, 1, 0] - walls[wall, 0, 0], walls[wall, 1, 1] - walls[wall, 0, 1]
    twice = 2 * (walker[EAST] * along_x + walker[NORTH] * along_y) / (along_x * along_x + along_y * along_y)
    _head(walker, twice * along_x - walker[EAST], twice * along_y - walker[NORTH])
    walker[HANDEDNESS] = -walker[HANDEDNESS]


@kernel
def roll(
    walls: Floats, walkers: Floats, speed: Floats, turn: Floats, frame_s: float, position: Floats, first: int
) -> None:
    """A billiard: in each frame turn by `turn` (T, K) radians, then go straight, reflecting off the walls."""
    for frame in range(first, len(position)):
        for user in range(len(walkers)):
            walker = walkers[user]
            angle = turn[frame, user] * walker[HANDEDNESS]
            if angle != 0 or walker[WALL] < 0:
                cosine, sine, east, north = math.cos(angle), math.sin(angle), walker[EAST], walker[NORTH]
                _head(walker, east * cosine - north * sine, east * sine + north * cosine)
                _look_ahead(walls, walker)
            way_m = speed[frame, user] * frame_s
            for _ in range(_MAX_LEGS):
                way_m = _advance(walker, way_m)
                if way_m <= 0:
                    break
                _reflect(walls, walker)
                _look_ahead(walls, walker)
            position[frame, user, 0], position[frame, user, 1] = walker[X], walker[Y]


@kernel
def visit_waypoints(
    walls: Floats, bounds: Floats, walkers: Floats, stride_m: Floats, state: State, position: Floats
) -> None:
    """Go `stride_m` (K,) a frame. Each waypoint is uniform over the points in sight of the one before.

    `bounds` is the polygon's box (4,). Under wrap-around there are no walls, and it is the period.
    """
    for frame in range(len(position)):
        for user in range(len(walkers)):
            walker, way_m = walkers[user], stride_m[user]
            for _ in range(_MAX_LEGS):
                way_m = _advance(walker, way_m)
                if way_m <= 0:
                    break
                u, v = uniform(state), uniform(state)
                if len(walls):
                    east = bounds[0] + u * (bounds[2] - bounds[0]) - walker[X]
                    north = bounds[1] + v * (bounds[3] - bounds[1]) - walker[Y]
                else:
                    x, y = bounds[0], bounds[1]
                    east, north = shortest_image(u * x - ROOT_3 * v * y, u * y + ROOT_3 * v * x, bounds)
                _head(walker, east, north)
                _look_ahead(walls, walker)
                leg_m = math.sqrt(east * east + north * north)
                walker[CLEAR_M] = leg_m if leg_m < walker[CLEAR_M] else 0.0
            position[frame, user, 0], position[frame, user, 1] = walker[X], walker[Y]


@kernel
def wander(
    latest: Floats, shocks: Floats, memory: float, speed_share: Floats, heading_change: Floats
) -> None:
    """Step two unit AR(1) processes a user, `latest` (K, 2): z <- memory z + sqrt(1 - memory^2) shock.

    Gives the normal CDF of the first, which is uniform on (0, 1), and the increments of the second.
    """
    fresh = math.sqrt(1 - memory * memory)
    for frame in range(len(shocks)):
        for user in range(len(latest)):
            heading = latest[user, 1]
            for process in range(2):
                latest[user, process] = memory * latest[user, process] + fresh * shocks[frame, user, process]
            speed_share[frame, user] = 0.5 * math.erfc(-latest[user, 0] / math.sqrt(2.0))
            heading_change[frame, user] = latest[user, 1] - heading
